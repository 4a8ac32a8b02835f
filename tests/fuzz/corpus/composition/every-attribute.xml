<CompositionSpecification><Modules>
<Module id="a" noFenceSupport="true" deadTimeOut="3" fenceTimeOut="20" failMode="open">
<CallCondition events="packetIn portStatus" datapaths="1 0x2a"/></Module>
<Module id="b" copyOnly="1" loaderIdentification="b.py"/>
</Modules><Composition>
<ModuleCall module="a" emptyResultAction="drop"><CallCondition ipv6Dst="fd00::/8" udpSrc="53"/></ModuleCall>
<Branch><BranchCondition inPort="1" ethSrc="02:00:00:00:00:01" ethType="IPv4" ipv4Src="10.0.0.0/8" ipProto="TCP" tcpDst="80"/>
<If><ParallelCall resolutionPolicy="pass"><ModuleCall module="a" priority="2" allowVetoResult="true"/><ModuleCall module="b"/></ParallelCall></If>
<Else/></Branch>
</Composition></CompositionSpecification>
