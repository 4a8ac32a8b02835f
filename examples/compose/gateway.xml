<?xml version="1.0" encoding="UTF-8"?>
<!-- The example of the NetIDE paper: NAT, then a router, then a switch beside
     a monitor. -->
<CompositionSpecification
    xmlns="http://netide.eu/schemas/compositionspecification/v1">
  <Modules>
    <Module id="Nat" loaderIdentification="nat.py"/>
    <Module id="Router" loaderIdentification="router.py"/>
    <Module id="Switch" loaderIdentification="switch.py"/>
    <Module id="Monitor" loaderIdentification="monitor.py" copyOnly="true"/>
  </Modules>
  <Composition>
    <Branch>
      <BranchCondition ethType="IPv4"/>
      <If>
        <ModuleCall module="Nat"/>
        <ModuleCall module="Router" emptyResultAction="drop"/>
      </If>
      <Else>
        <!-- The router answers ARP for its own addresses. -->
        <ModuleCall module="Router"/>
      </Else>
    </Branch>
    <ParallelCall resolutionPolicy="priority">
      <ModuleCall module="Switch" priority="2"/>
      <ModuleCall module="Monitor" priority="1"/>
    </ParallelCall>
  </Composition>
</CompositionSpecification>
