<?xml version="1.0" encoding="UTF-8"?>

<!-- generated on 2026-12-20T04:06:00.500149+00:00 by Eclipse SUMO netconvert 1.28.0
<netconvertConfiguration xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/netconvertConfiguration.xsd">

    <input>
        <node-files value="town.nod.xml"/>
        <edge-files value="town.edg.xml"/>
        <connection-files value="town.con.xml"/>
    </input>

    <output>
        <output-file value="town.net.xml"/>
    </output>

    <processing>
        <offset.disable-normalization value="true"/>
    </processing>

    <tls_building>
        <tls.cycle.time value="60"/>
    </tls_building>

    <junctions>
        <no-turnarounds value="true"/>
    </junctions>

</netconvertConfiguration>
-->

<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/net_file.xsd">

    <location netOffset="0.00,0.00" convBoundary="-150.00,-130.00,400.00,150.00" origBoundary="-150.00,-130.00,400.00,150.00" projParameter="!"/>

    <edge id=":market_0" function="internal">
        <lane id=":market_0_0" index="0" speed="13.89" length="12.83" shape="135.30,5.75 131.62,5.17 129.08,4.89 126.53,4.80 122.80,4.80"/>
        <lane id=":market_0_1" index="1" speed="13.89" length="12.83" shape="135.83,2.59 131.99,1.99 129.35,1.69 126.69,1.60 122.80,1.60"/>
    </edge>
    <edge id=":market_2" function="internal">
        <lane id=":market_2_0" index="0" speed="9.11" length="3.30" shape="135.83,2.59 132.76,1.39"/>
    </edge>
    <edge id=":market_9" function="internal">
        <lane id=":market_9_0" index="0" speed="9.11" length="13.06" shape="132.76,1.39 132.58,1.32 130.26,-1.27 128.86,-5.18 128.40,-10.40"/>
    </edge>
    <edge id=":market_3" function="internal">
        <lane id=":market_3_0" index="0" speed="7.04" length="9.40" shape="131.60,-10.40 131.93,-7.81 132.92,-5.83 134.57,-4.47 136.88,-3.72"/>
    </edge>
    <edge id=":market_4" function="internal">
        <lane id=":market_4_0" index="0" speed="8.67" length="16.85" shape="131.60,-10.40 131.05,-5.15 129.40,-1.40 126.65,0.85 122.80,1.60"/>
    </edge>
    <edge id=":market_5" function="internal">
        <lane id=":market_5_0" index="0" speed="6.51" length="9.03" shape="122.80,-4.80 125.25,-5.15 127.00,-6.20 128.05,-7.95 128.40,-10.40"/>
    </edge>
    <edge id=":market_6" function="internal">
        <lane id=":market_6_0" index="0" speed="13.89" length="13.89" shape="122.80,-4.80 127.00,-4.79 129.88,-4.69 132.74,-4.38 136.88,-3.72"/>
        <lane id=":market_6_1" index="1" speed="13.89" length="13.89" shape="122.80,-1.60 126.84,-1.60 129.61,-1.50 132.37,-1.20 136.36,-0.56"/>
    </edge>
    <edge id=":market_8" function="internal">
        <lane id=":market_8_0" index="0" speed="3.65" length="1.44" shape="122.80,-1.60 124.00,-0.80"/>
    </edge>
    <edge id=":market_10" function="internal">
        <lane id=":market_10_0" index="0" speed="3.65" length="3.23" shape="124.00,-0.80 124.40,0.00 124.00,0.80 122.80,1.60"/>
    </edge>
    <edge id=":mill_0" function="internal">
        <lane id=":mill_0_0" index="0" speed="6.51" length="9.03" shape="-1.60,10.40 -1.95,7.95 -3.00,6.20 -4.75,5.15 -7.20,4.80"/>
    </edge>
    <edge id=":mill_1" function="internal">
        <lane id=":mill_1_0" index="0" speed="11.11" length="20.80" shape="-1.60,10.40 -1.60,-10.40"/>
    </edge>
    <edge id=":mill_2" function="internal">
        <lane id=":mill_2_0" index="0" speed="8.67" length="5.56" shape="-1.60,10.40 -1.05,5.15 -0.94,4.89"/>
    </edge>
    <edge id=":mill_14" function="internal">
        <lane id=":mill_14_0" index="0" speed="8.67" length="11.29" shape="-0.94,4.89 0.60,1.40 3.35,-0.85 7.20,-1.60"/>
    </edge>
    <edge id=":mill_3" function="internal">
        <lane id=":mill_3_0" index="0" speed="6.51" length="9.03" shape="7.20,4.80 4.75,5.15 3.00,6.20 1.95,7.95 1.60,10.40"/>
    </edge>
    <edge id=":mill_4" function="internal">
        <lane id=":mill_4_0" index="0" speed="13.89" length="14.40" shape="7.20,4.80 -7.20,4.80"/>
        <lane id=":mill_4_1" index="1" speed="13.89" length="14.40" shape="7.20,1.60 -7.20,1.60"/>
    </edge>
    <edge id=":mill_6" function="internal">
        <lane id=":mill_6_0" index="0" speed="8.67" length="3.71" shape="7.20,1.60 3.56,0.89"/>
    </edge>
    <edge id=":mill_15" function="internal">
        <lane id=":mill_15_0" index="0" speed="8.67" length="13.14" shape="3.56,0.89 3.35,0.85 0.60,-1.40 -1.05,-5.15 -1.60,-10.40"/>
    </edge>
    <edge id=":mill_7" function="internal">
        <lane id=":mill_7_0" index="0" speed="6.51" length="9.03" shape="1.60,-10.40 1.95,-7.95 3.00,-6.20 4.75,-5.15 7.20,-4.80"/>
    </edge>
    <edge id=":mill_8" function="internal">
        <lane id=":mill_8_0" index="0" speed="11.11" length="20.80" shape="1.60,-10.40 1.60,10.40"/>
    </edge>
    <edge id=":mill_9" function="internal">
        <lane id=":mill_9_0" index="0" speed="8.67" length="5.56" shape="1.60,-10.40 1.05,-5.15 0.94,-4.89"/>
    </edge>
    <edge id=":mill_16" function="internal">
        <lane id=":mill_16_0" index="0" speed="8.67" length="11.29" shape="0.94,-4.89 -0.60,-1.40 -3.35,0.85 -7.20,1.60"/>
    </edge>
    <edge id=":mill_10" function="internal">
        <lane id=":mill_10_0" index="0" speed="6.51" length="9.03" shape="-7.20,-4.80 -4.75,-5.15 -3.00,-6.20 -1.95,-7.95 -1.60,-10.40"/>
    </edge>
    <edge id=":mill_11" function="internal">
        <lane id=":mill_11_0" index="0" speed="13.89" length="14.40" shape="-7.20,-4.80 7.20,-4.80"/>
        <lane id=":mill_11_1" index="1" speed="13.89" length="14.40" shape="-7.20,-1.60 7.20,-1.60"/>
    </edge>
    <edge id=":mill_13" function="internal">
        <lane id=":mill_13_0" index="0" speed="8.67" length="3.71" shape="-7.20,-1.60 -3.56,-0.89"/>
    </edge>
    <edge id=":mill_17" function="internal">
        <lane id=":mill_17_0" index="0" speed="8.67" length="13.14" shape="-3.56,-0.89 -3.35,-0.85 -0.60,1.40 1.05,5.15 1.60,10.40"/>
    </edge>
    <edge id=":school_0" function="internal">
        <lane id=":school_0_0" index="0" speed="6.48" length="9.03" shape="256.39,25.93 253.91,25.87 252.02,26.63 250.71,28.19 249.99,30.56"/>
    </edge>
    <edge id=":school_1" function="internal">
        <lane id=":school_1_0" index="0" speed="13.89" length="14.40" shape="256.39,25.93 242.19,23.56"/>
        <lane id=":school_1_1" index="1" speed="13.89" length="14.40" shape="256.92,22.78 242.71,20.41"/>
    </edge>
    <edge id=":school_3" function="internal">
        <lane id=":school_3_0" index="0" speed="13.89" length="14.40" shape="243.77,14.09 257.97,16.46"/>
        <lane id=":school_3_1" index="1" speed="13.89" length="14.40" shape="243.24,17.25 257.44,19.62"/>
    </edge>
    <edge id=":school_5" function="internal">
        <lane id=":school_5_0" index="0" speed="8.71" length="3.68" shape="243.24,17.25 246.68,18.55"/>
    </edge>
    <edge id=":school_8" function="internal">
        <lane id=":school_8_0" index="0" speed="8.71" length="13.17" shape="246.68,18.55 246.88,18.62 249.22,21.29 250.26,25.28 249.99,30.56"/>
    </edge>
    <edge id=":school_6" function="internal">
        <lane id=":school_6_0" index="0" speed="6.56" length="9.10" shape="246.83,30.08 246.86,27.57 246.10,25.65 244.54,24.32 242.19,23.56"/>
    </edge>
    <edge id=":school_7" function="internal">
        <lane id=":school_7_0" index="0" speed="8.65" length="16.92" shape="246.83,30.08 248.18,24.95 250.40,21.50 253.49,19.72 257.44,19.62"/>
    </edge>

    <edge id="east_school" from="east" to="school" priority="2">
        <lane id="east_school_0" index="0" speed="13.89" length="144.79" shape="399.21,49.73 256.39,25.93"/>
        <lane id="east_school_1" index="1" speed="13.89" length="144.79" shape="399.74,46.58 256.92,22.78"/>
    </edge>
    <edge id="hill_mill" from="hill" to="mill" priority="1">
        <lane id="hill_mill_0" index="0" speed="11.11" length="119.60" shape="-1.60,130.00 -1.60,10.40"/>
    </edge>
    <edge id="market_mill" from="market" to="mill" priority="2">
        <lane id="market_mill_0" index="0" speed="13.89" length="115.60" shape="122.80,4.80 7.20,4.80"/>
        <lane id="market_mill_1" index="1" speed="13.89" length="115.60" shape="122.80,1.60 7.20,1.60"/>
    </edge>
    <edge id="market_school" from="market" to="school" priority="2">
        <lane id="market_school_0" index="0" speed="13.89" length="108.36" shape="136.88,-3.72 243.77,14.09"/>
        <lane id="market_school_1" index="1" speed="13.89" length="108.36" shape="136.36,-0.56 243.24,17.25"/>
    </edge>
    <edge id="market_station" from="market" to="station" priority="1">
        <lane id="market_station_0" index="0" speed="11.11" length="119.60" shape="128.40,-10.40 128.40,-130.00"/>
    </edge>
    <edge id="mill_hill" from="mill" to="hill" priority="1">
        <lane id="mill_hill_0" index="0" speed="11.11" length="119.60" shape="1.60,10.40 1.60,130.00"/>
    </edge>
    <edge id="mill_market" from="mill" to="market" priority="2">
        <lane id="mill_market_0" index="0" speed="13.89" length="115.60" shape="7.20,-4.80 122.80,-4.80"/>
        <lane id="mill_market_1" index="1" speed="13.89" length="115.60" shape="7.20,-1.60 122.80,-1.60"/>
    </edge>
    <edge id="mill_river" from="mill" to="river" priority="1">
        <lane id="mill_river_0" index="0" speed="11.11" length="119.60" shape="-1.60,-10.40 -1.60,-130.00"/>
    </edge>
    <edge id="mill_west" from="mill" to="west" priority="2">
        <lane id="mill_west_0" index="0" speed="13.89" length="142.80" shape="-7.20,4.80 -150.00,4.80"/>
        <lane id="mill_west_1" index="1" speed="13.89" length="142.80" shape="-7.20,1.60 -150.00,1.60"/>
    </edge>
    <edge id="park_school" from="park" to="school" priority="1">
        <lane id="park_school_0" index="0" speed="11.11" length="121.09" shape="228.42,149.76 246.83,30.08"/>
    </edge>
    <edge id="river_mill" from="river" to="mill" priority="1">
        <lane id="river_mill_0" index="0" speed="11.11" length="119.60" shape="1.60,-130.00 1.60,-10.40"/>
    </edge>
    <edge id="school_east" from="school" to="east" priority="2">
        <lane id="school_east_0" index="0" speed="13.89" length="144.79" shape="257.97,16.46 400.79,40.27"/>
        <lane id="school_east_1" index="1" speed="13.89" length="144.79" shape="257.44,19.62 400.26,43.42"/>
    </edge>
    <edge id="school_market" from="school" to="market" priority="2">
        <lane id="school_market_0" index="0" speed="13.89" length="108.36" shape="242.19,23.56 135.30,5.75"/>
        <lane id="school_market_1" index="1" speed="13.89" length="108.36" shape="242.71,20.41 135.83,2.59"/>
    </edge>
    <edge id="school_park" from="school" to="park" priority="1">
        <lane id="school_park_0" index="0" speed="11.11" length="121.09" shape="249.99,30.56 231.58,150.24"/>
    </edge>
    <edge id="station_market" from="station" to="market" priority="1">
        <lane id="station_market_0" index="0" speed="11.11" length="119.60" shape="131.60,-130.00 131.60,-10.40"/>
    </edge>
    <edge id="west_mill" from="west" to="mill" priority="2">
        <lane id="west_mill_0" index="0" speed="13.89" length="142.80" shape="-150.00,-4.80 -7.20,-4.80"/>
        <lane id="west_mill_1" index="1" speed="13.89" length="142.80" shape="-150.00,-1.60 -7.20,-1.60"/>
    </edge>

    <tlLogic id="market" type="static" programID="0" offset="0">
        <phase duration="27" state="GGgrrGGGg"/>
        <phase duration="3"  state="yyyrrGyyy"/>
        <phase duration="27" state="rrrGGGrrr"/>
        <phase duration="3"  state="rrryyGrrr"/>
    </tlLogic>
    <tlLogic id="mill" type="static" programID="0" offset="0">
        <phase duration="27" state="rrrGGGgrrrGGGg"/>
        <phase duration="3"  state="rrryyyyrrryyyy"/>
        <phase duration="27" state="GGgrrrrGGgrrrr"/>
        <phase duration="3"  state="yyyrrrryyyrrrr"/>
    </tlLogic>
    <tlLogic id="school" type="static" programID="0" offset="0">
        <phase duration="27" state="GGGGGgrr"/>
        <phase duration="3"  state="Gyyyyyrr"/>
        <phase duration="27" state="GrrrrrGG"/>
        <phase duration="3"  state="Grrrrryy"/>
    </tlLogic>

    <junction id="east" type="dead_end" x="400.00" y="45.00" incLanes="school_east_0 school_east_1" intLanes="" shape="400.00,45.00 401.05,38.69 400.00,45.00"/>
    <junction id="hill" type="dead_end" x="0.00" y="130.00" incLanes="mill_hill_0" intLanes="" shape="0.00,130.00 3.20,130.00 0.00,130.00"/>
    <junction id="market" type="traffic_light" x="130.00" y="0.00" incLanes="school_market_0 school_market_1 station_market_0 mill_market_0 mill_market_1" intLanes=":market_0_0 :market_0_1 :market_9_0 :market_3_0 :market_4_0 :market_5_0 :market_6_0 :market_6_1 :market_10_0" shape="135.04,7.33 137.15,-5.30 134.95,-6.16 134.19,-6.90 133.64,-7.86 133.31,-9.02 133.20,-10.40 126.80,-10.40 126.36,-8.18 125.80,-7.40 125.02,-6.84 124.02,-6.51 122.80,-6.40 122.80,6.40 125.42,6.40 127.36,6.42 128.95,6.49 130.54,6.64 132.46,6.91">
        <request index="0" response="000000000" foes="100010000" cont="0"/>
        <request index="1" response="000000000" foes="100010000" cont="0"/>
        <request index="2" response="011100000" foes="011110000" cont="1"/>
        <request index="3" response="011000000" foes="011000000" cont="0"/>
        <request index="4" response="011000111" foes="111000111" cont="0"/>
        <request index="5" response="000000000" foes="000000100" cont="0"/>
        <request index="6" response="000000000" foes="000011100" cont="0"/>
        <request index="7" response="000000000" foes="000011100" cont="0"/>
        <request index="8" response="000010011" foes="000010011" cont="1"/>
    </junction>
    <junction id="mill" type="traffic_light" x="0.00" y="0.00" incLanes="hill_mill_0 market_mill_0 market_mill_1 river_mill_0 west_mill_0 west_mill_1" intLanes=":mill_0_0 :mill_1_0 :mill_14_0 :mill_3_0 :mill_4_0 :mill_4_1 :mill_15_0 :mill_7_0 :mill_8_0 :mill_16_0 :mill_10_0 :mill_11_0 :mill_11_1 :mill_17_0" shape="-3.20,10.40 3.20,10.40 3.64,8.18 4.20,7.40 4.98,6.84 5.98,6.51 7.20,6.40 7.20,-6.40 4.98,-6.84 4.20,-7.40 3.64,-8.18 3.31,-9.18 3.20,-10.40 -3.20,-10.40 -3.64,-8.18 -4.20,-7.40 -4.98,-6.84 -5.98,-6.51 -7.20,-6.40 -7.20,6.40 -4.98,6.84 -4.20,7.40 -3.64,8.18 -3.31,9.18">
        <request index="0"  response="00000000110000" foes="00000000110000" cont="0"/>
        <request index="1"  response="11110001110000" foes="11111001110000" cont="0"/>
        <request index="2"  response="11100101110000" foes="11100101110000" cont="1"/>
        <request index="3"  response="00000000000000" foes="10000100000000" cont="0"/>
        <request index="4"  response="00000000000100" foes="10001100000111" cont="0"/>
        <request index="5"  response="00001000000100" foes="10001100000111" cont="0"/>
        <request index="6"  response="01111000000100" foes="01111100000110" cont="1"/>
        <request index="7"  response="01100000000000" foes="01100000000000" cont="0"/>
        <request index="8"  response="11100001111000" foes="11100001111100" cont="0"/>
        <request index="9"  response="11100001110010" foes="11100001110010" cont="1"/>
        <request index="10" response="00000000000000" foes="00000001000010" cont="0"/>
        <request index="11" response="00001000000000" foes="00001111000110" cont="0"/>
        <request index="12" response="00001000000100" foes="00001111000110" cont="0"/>
        <request index="13" response="00001000111100" foes="00001100111110" cont="1"/>
    </junction>
    <junction id="park" type="dead_end" x="230.00" y="150.00" incLanes="school_park_0" intLanes="" shape="230.00,150.00 233.16,150.49 230.00,150.00"/>
    <junction id="river" type="dead_end" x="0.00" y="-130.00" incLanes="mill_river_0" intLanes="" shape="0.00,-130.00 -3.20,-130.00 0.00,-130.00"/>
    <junction id="school" type="traffic_light" x="250.00" y="20.00" incLanes="east_school_0 east_school_1 market_school_0 market_school_1 park_school_0" intLanes=":school_0_0 :school_1_0 :school_1_1 :school_3_0 :school_3_1 :school_8_0 :school_6_0 :school_7_0" shape="256.13,27.51 258.23,14.88 244.03,12.52 241.92,25.14 244.05,25.96 244.73,26.64 245.16,27.52 245.33,28.58 245.25,29.83 251.58,30.81 252.35,28.68 253.02,28.00 253.87,27.58 254.91,27.42">
        <request index="0" response="00000000" foes="00100000" cont="0"/>
        <request index="1" response="00000000" foes="11100000" cont="0"/>
        <request index="2" response="00000000" foes="11100000" cont="0"/>
        <request index="3" response="00000000" foes="10000000" cont="0"/>
        <request index="4" response="00000000" foes="10000000" cont="0"/>
        <request index="5" response="00000111" foes="10000111" cont="1"/>
        <request index="6" response="00000110" foes="00000110" cont="0"/>
        <request index="7" response="00111110" foes="00111110" cont="0"/>
    </junction>
    <junction id="station" type="dead_end" x="130.00" y="-130.00" incLanes="market_station_0" intLanes="" shape="130.00,-130.00 126.80,-130.00 130.00,-130.00"/>
    <junction id="west" type="dead_end" x="-150.00" y="0.00" incLanes="mill_west_0 mill_west_1" intLanes="" shape="-150.00,0.00 -150.00,6.40 -150.00,0.00"/>

    <junction id=":market_9_0" type="internal" x="132.76" y="1.39" incLanes=":market_2_0 mill_market_0 mill_market_1" intLanes=":market_4_0 :market_5_0 :market_6_0 :market_6_1"/>
    <junction id=":market_10_0" type="internal" x="124.00" y="-0.80" incLanes=":market_8_0 school_market_0 school_market_1 station_market_0" intLanes=":market_0_0 :market_0_1 :market_4_0"/>
    <junction id=":mill_14_0" type="internal" x="-0.94" y="4.89" incLanes=":mill_2_0 river_mill_0" intLanes=":mill_4_0 :mill_4_1 :mill_6_0 :mill_7_0 :mill_8_0 :mill_11_0 :mill_11_1 :mill_13_0"/>
    <junction id=":mill_15_0" type="internal" x="3.56" y="0.89" incLanes=":mill_6_0 west_mill_0 west_mill_1" intLanes=":mill_1_0 :mill_2_0 :mill_8_0 :mill_9_0 :mill_10_0 :mill_11_0 :mill_11_1"/>
    <junction id=":mill_16_0" type="internal" x="0.94" y="-4.89" incLanes=":mill_9_0 hill_mill_0" intLanes=":mill_0_0 :mill_1_0 :mill_4_0 :mill_4_1 :mill_6_0 :mill_11_0 :mill_11_1 :mill_13_0"/>
    <junction id=":mill_17_0" type="internal" x="-3.56" y="-0.89" incLanes=":mill_13_0 market_mill_0 market_mill_1" intLanes=":mill_1_0 :mill_2_0 :mill_3_0 :mill_4_0 :mill_4_1 :mill_8_0 :mill_9_0"/>
    <junction id=":school_8_0" type="internal" x="246.68" y="18.55" incLanes=":school_5_0 east_school_0 east_school_1" intLanes=":school_0_0 :school_1_0 :school_1_1 :school_7_0"/>

    <connection from="east_school" to="school_park" fromLane="0" toLane="0" via=":school_0_0" tl="school" linkIndex="0" dir="r" state="O"/>
    <connection from="east_school" to="school_market" fromLane="0" toLane="0" via=":school_1_0" tl="school" linkIndex="1" dir="s" state="O"/>
    <connection from="east_school" to="school_market" fromLane="1" toLane="1" via=":school_1_1" tl="school" linkIndex="2" dir="s" state="O"/>
    <connection from="hill_mill" to="mill_west" fromLane="0" toLane="0" via=":mill_0_0" tl="mill" linkIndex="0" dir="r" state="o"/>
    <connection from="hill_mill" to="mill_river" fromLane="0" toLane="0" via=":mill_1_0" tl="mill" linkIndex="1" dir="s" state="o"/>
    <connection from="hill_mill" to="mill_market" fromLane="0" toLane="1" via=":mill_2_0" tl="mill" linkIndex="2" dir="l" state="o"/>
    <connection from="market_mill" to="mill_hill" fromLane="0" toLane="0" via=":mill_3_0" tl="mill" linkIndex="3" dir="r" state="O"/>
    <connection from="market_mill" to="mill_west" fromLane="0" toLane="0" via=":mill_4_0" tl="mill" linkIndex="4" dir="s" state="O"/>
    <connection from="market_mill" to="mill_west" fromLane="1" toLane="1" via=":mill_4_1" tl="mill" linkIndex="5" dir="s" state="O"/>
    <connection from="market_mill" to="mill_river" fromLane="1" toLane="0" via=":mill_6_0" tl="mill" linkIndex="6" dir="l" state="o"/>
    <connection from="market_school" to="school_east" fromLane="0" toLane="0" via=":school_3_0" tl="school" linkIndex="3" dir="s" state="O"/>
    <connection from="market_school" to="school_east" fromLane="1" toLane="1" via=":school_3_1" tl="school" linkIndex="4" dir="s" state="O"/>
    <connection from="market_school" to="school_park" fromLane="1" toLane="0" via=":school_5_0" tl="school" linkIndex="5" dir="l" state="o"/>
    <connection from="mill_market" to="market_station" fromLane="0" toLane="0" via=":market_5_0" tl="market" linkIndex="5" dir="r" state="O"/>
    <connection from="mill_market" to="market_school" fromLane="0" toLane="0" via=":market_6_0" tl="market" linkIndex="6" dir="s" state="O"/>
    <connection from="mill_market" to="market_school" fromLane="1" toLane="1" via=":market_6_1" tl="market" linkIndex="7" dir="s" state="O"/>
    <connection from="mill_market" to="market_mill" fromLane="1" toLane="1" via=":market_8_0" tl="market" linkIndex="8" dir="t" state="o"/>
    <connection from="park_school" to="school_market" fromLane="0" toLane="0" via=":school_6_0" tl="school" linkIndex="6" dir="r" state="o"/>
    <connection from="park_school" to="school_east" fromLane="0" toLane="1" via=":school_7_0" tl="school" linkIndex="7" dir="l" state="o"/>
    <connection from="river_mill" to="mill_market" fromLane="0" toLane="0" via=":mill_7_0" tl="mill" linkIndex="7" dir="r" state="o"/>
    <connection from="river_mill" to="mill_hill" fromLane="0" toLane="0" via=":mill_8_0" tl="mill" linkIndex="8" dir="s" state="o"/>
    <connection from="river_mill" to="mill_west" fromLane="0" toLane="1" via=":mill_9_0" tl="mill" linkIndex="9" dir="l" state="o"/>
    <connection from="school_market" to="market_mill" fromLane="0" toLane="0" via=":market_0_0" tl="market" linkIndex="0" dir="s" state="O"/>
    <connection from="school_market" to="market_mill" fromLane="1" toLane="1" via=":market_0_1" tl="market" linkIndex="1" dir="s" state="O"/>
    <connection from="school_market" to="market_station" fromLane="1" toLane="0" via=":market_2_0" tl="market" linkIndex="2" dir="l" state="o"/>
    <connection from="station_market" to="market_school" fromLane="0" toLane="0" via=":market_3_0" tl="market" linkIndex="3" dir="r" state="o"/>
    <connection from="station_market" to="market_mill" fromLane="0" toLane="1" via=":market_4_0" tl="market" linkIndex="4" dir="l" state="o"/>
    <connection from="west_mill" to="mill_river" fromLane="0" toLane="0" via=":mill_10_0" tl="mill" linkIndex="10" dir="r" state="O"/>
    <connection from="west_mill" to="mill_market" fromLane="0" toLane="0" via=":mill_11_0" tl="mill" linkIndex="11" dir="s" state="O"/>
    <connection from="west_mill" to="mill_market" fromLane="1" toLane="1" via=":mill_11_1" tl="mill" linkIndex="12" dir="s" state="O"/>
    <connection from="west_mill" to="mill_hill" fromLane="1" toLane="0" via=":mill_13_0" tl="mill" linkIndex="13" dir="l" state="o"/>

    <connection from=":market_0" to="market_mill" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":market_0" to="market_mill" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":market_2" to="market_station" fromLane="0" toLane="0" via=":market_9_0" dir="l" state="m"/>
    <connection from=":market_9" to="market_station" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":market_3" to="market_school" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":market_4" to="market_mill" fromLane="0" toLane="1" dir="l" state="M"/>
    <connection from=":market_5" to="market_station" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":market_6" to="market_school" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":market_6" to="market_school" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":market_8" to="market_mill" fromLane="0" toLane="1" via=":market_10_0" dir="t" state="m"/>
    <connection from=":market_10" to="market_mill" fromLane="0" toLane="1" dir="t" state="M"/>
    <connection from=":mill_0" to="mill_west" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":mill_1" to="mill_river" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":mill_2" to="mill_market" fromLane="0" toLane="1" via=":mill_14_0" dir="l" state="m"/>
    <connection from=":mill_14" to="mill_market" fromLane="0" toLane="1" dir="l" state="M"/>
    <connection from=":mill_3" to="mill_hill" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":mill_4" to="mill_west" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":mill_4" to="mill_west" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":mill_6" to="mill_river" fromLane="0" toLane="0" via=":mill_15_0" dir="l" state="m"/>
    <connection from=":mill_15" to="mill_river" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":mill_7" to="mill_market" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":mill_8" to="mill_hill" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":mill_9" to="mill_west" fromLane="0" toLane="1" via=":mill_16_0" dir="l" state="m"/>
    <connection from=":mill_16" to="mill_west" fromLane="0" toLane="1" dir="l" state="M"/>
    <connection from=":mill_10" to="mill_river" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":mill_11" to="mill_market" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":mill_11" to="mill_market" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":mill_13" to="mill_hill" fromLane="0" toLane="0" via=":mill_17_0" dir="l" state="m"/>
    <connection from=":mill_17" to="mill_hill" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":school_0" to="school_park" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":school_1" to="school_market" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":school_1" to="school_market" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":school_3" to="school_east" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":school_3" to="school_east" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":school_5" to="school_park" fromLane="0" toLane="0" via=":school_8_0" dir="l" state="m"/>
    <connection from=":school_8" to="school_park" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":school_6" to="school_market" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":school_7" to="school_east" fromLane="0" toLane="1" dir="l" state="M"/>

</net>
