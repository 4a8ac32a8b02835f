"""Topologies that Mininet lacks."""

from mininet.topo import Topo


class FatTreeTopo(Topo):
    """A fat tree of 'k' pods: core*, aggregation a* and edge e* switches."""

    def build(self, k: int = 4) -> None:
        if k < 2 or k % 2:
            raise ValueError(f"fattree,{k}: k must be even and at least 2")
        half = k // 2

        def layer(prefix: str, count: int) -> list[str]:
            return [self.addSwitch(f"{prefix}{i + 1}",
                                   dpid=f"{len(self.switches()) + 1:x}")
                    for i in range(count)]

        cores = layer("core", half * half)
        aggregation, edges = layer("a", k * half), layer("e", k * half)
        for i, (upper, edge) in enumerate(zip(aggregation, edges)):
            pod, position = divmod(i, half)
            for j in range(half):
                self.addLink(upper, cores[position * half + j])
                self.addLink(edge, aggregation[pod * half + j])
                self.addLink(self.addHost(f"h{i * half + j + 1}"), edge)
