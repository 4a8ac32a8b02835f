<?xml version="1.0" encoding="UTF-8"?>
<!-- Both modules see each new connection, and the firewall's drop wins. -->
<CompositionSpecification
    xmlns="http://netide.eu/schemas/compositionspecification/v1">
  <Modules>
    <Module id="Firewall" loaderIdentification="firewall.py"/>
    <Module id="Switch" loaderIdentification="switch.py"/>
  </Modules>
  <Composition>
    <ParallelCall resolutionPolicy="priority">
      <ModuleCall module="Firewall" priority="2"/>
      <ModuleCall module="Switch" priority="1"/>
    </ParallelCall>
  </Composition>
</CompositionSpecification>
