<edges>
    <edge id="west_mill" from="west" to="mill" numLanes="2" speed="13.89" priority="2"/>
    <edge id="mill_west" from="mill" to="west" numLanes="2" speed="13.89" priority="2"/>
    <edge id="mill_market" from="mill" to="market" numLanes="2" speed="13.89" priority="2"/>
    <edge id="market_mill" from="market" to="mill" numLanes="2" speed="13.89" priority="2"/>
    <edge id="market_school" from="market" to="school" numLanes="2" speed="13.89" priority="2"/>
    <edge id="school_market" from="school" to="market" numLanes="2" speed="13.89" priority="2"/>
    <edge id="school_east" from="school" to="east" numLanes="2" speed="13.89" priority="2"/>
    <edge id="east_school" from="east" to="school" numLanes="2" speed="13.89" priority="2"/>
    <edge id="hill_mill" from="hill" to="mill" numLanes="1" speed="11.11" priority="1"/>
    <edge id="mill_hill" from="mill" to="hill" numLanes="1" speed="11.11" priority="1"/>
    <edge id="river_mill" from="river" to="mill" numLanes="1" speed="11.11" priority="1"/>
    <edge id="mill_river" from="mill" to="river" numLanes="1" speed="11.11" priority="1"/>
    <edge id="station_market" from="station" to="market" numLanes="1" speed="11.11" priority="1"/>
    <edge id="market_station" from="market" to="station" numLanes="1" speed="11.11" priority="1"/>
    <edge id="park_school" from="park" to="school" numLanes="1" speed="11.11" priority="1"/>
    <edge id="school_park" from="school" to="park" numLanes="1" speed="11.11" priority="1"/>
</edges>
