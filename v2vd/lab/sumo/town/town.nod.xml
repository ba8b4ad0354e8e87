<!-- A main street with three sets of lights. After a change here, run: netconvert -c town.netccfg -->
<nodes>
    <node id="west" x="-150" y="0"/>
    <node id="mill" x="0" y="0" type="traffic_light"/>
    <node id="market" x="130" y="0" type="traffic_light"/>
    <node id="school" x="250" y="20" type="traffic_light"/>
    <node id="east" x="400" y="45"/>
    <node id="hill" x="0" y="130"/>
    <node id="river" x="0" y="-130"/>
    <node id="station" x="130" y="-130"/>
    <node id="park" x="230" y="150"/>
</nodes>
