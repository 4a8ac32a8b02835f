<?xml version="1.0" encoding="UTF-8"?>
<!-- What the firewall lets through, the agent's own fabric forwards, so the
     network may have loops. -->
<CompositionSpecification
    xmlns="http://netide.eu/schemas/compositionspecification/v1">
  <Modules>
    <Module id="Firewall" loaderIdentification="firewall.py"/>
    <Module id="daim" loaderIdentification="daim"/>
  </Modules>
  <Composition>
    <ModuleCall module="Firewall"/>
    <ModuleCall module="daim"/>
  </Composition>
</CompositionSpecification>
