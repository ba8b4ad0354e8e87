<?xml version="1.0" encoding="UTF-8"?>
<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50">
    <location netOffset="-686100.00,-5330400.00" convBoundary="-25.00,-25.00,25.00,0.00" origBoundary="-25.00,-25.00,25.00,0.00" projParameter="+proj=utm +zone=32 +ellps=WGS84 +datum=WGS84 +units=m +no_defs"/>
    <edge id=":m_0" function="internal">
        <lane id=":m_0_0" index="0" speed="6.51" length="9.03" shape="1.60,-7.20 1.95,-4.75 3.00,-3.00 4.75,-1.95 7.20,-1.60"/>
    </edge>
    <edge id=":m_1" function="internal">
        <lane id=":m_1_0" index="0" speed="14.00" length="11.20" shape="-4.00,-1.60 7.20,-1.60"/>
    </edge>
    <edge id="east" from="m" to="e" priority="2">
        <lane id="east_0" index="0" speed="14.00" length="17.80" shape="7.20,-1.60 25.00,-1.60"/>
    </edge>
    <edge id="south" from="s" to="m" priority="-1">
        <lane id="south_0" index="0" speed="14.00" length="17.80" shape="1.60,-25.00 1.60,-7.20"/>
    </edge>
    <edge id="west" from="w" to="m" priority="2">
        <lane id="west_0" index="0" speed="14.00" length="21.00" shape="-25.00,-1.60 -4.00,-1.60"/>
    </edge>
    <junction id="e" type="dead_end" x="25.00" y="0.00" incLanes="east_0" intLanes="" shape="25.00,-3.20 25.00,0.00"/>
    <junction id="m" type="priority" x="0.00" y="0.00" incLanes="south_0 west_0" intLanes=":m_0_0 :m_1_0" shape="7.20,0.00 7.20,-3.20 4.98,-3.64 4.20,-4.20 3.64,-4.98 3.31,-5.98 3.20,-7.20 0.00,-7.20 -0.44,-4.98 -1.00,-4.20 -1.78,-3.64 -2.78,-3.31 -4.00,-3.20 -4.00,0.00">
        <request index="0" response="10" foes="10" cont="0"/>
        <request index="1" response="00" foes="01" cont="0"/>
    </junction>
    <junction id="s" type="dead_end" x="0.00" y="-25.00" incLanes="" intLanes="" shape="0.00,-25.00 3.20,-25.00"/>
    <junction id="w" type="dead_end" x="-25.00" y="0.00" incLanes="" intLanes="" shape="-25.00,0.00 -25.00,-3.20"/>
    <connection from="south" to="east" fromLane="0" toLane="0" via=":m_0_0" dir="r" state="m"/>
    <connection from="west" to="east" fromLane="0" toLane="0" via=":m_1_0" dir="s" state="M"/>
    <connection from=":m_0" to="east" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":m_1" to="east" fromLane="0" toLane="0" dir="s" state="M"/>
</net>
