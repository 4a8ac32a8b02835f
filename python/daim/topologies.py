"""Topologies that Mininet lacks."""

from mininet.topo import Topo

from daim.mininet import LegacyLan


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


class AreasTopo(Topo):
    """A ring of 'areas' areas, each a ring of 'size' switches with a host on
    each.  A legacy LAN, with one more host, closes the ring of areas."""

    def build(self, areas: int = 2, size: int = 3) -> None:
        if areas < 1 or size < 1:
            raise ValueError(f"areas,{areas},{size}: both must be at least 1")
        rings = []
        for area in range(areas):
            numbers = range(area * size + 1, (area + 1) * size + 1)
            ring = [self.addSwitch(f"s{n}", area=f"area{area + 1}")
                    for n in numbers]
            for number, switch in zip(numbers, ring):
                self.addLink(self.addHost(f"h{number}"), switch)
            for i in range(size if size > 2 else size - 1):
                self.addLink(ring[i], ring[(i + 1) % size])
            rings.append(ring)

        for left, right in zip(rings, rings[1:]):
            self.addLink(left[-1], right[0])
        lan = self.addSwitch("lan", cls=LegacyLan)
        self.addLink(self.addHost(f"h{areas * size + 1}"), lan)
        self.addLink(rings[-1][-1], lan)
        self.addLink(lan, rings[0][0])
