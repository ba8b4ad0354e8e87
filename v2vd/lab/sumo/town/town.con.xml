<!-- The one U-turn. netconvert works out the connections of every road that is not named here. -->
<connections>
    <connection from="mill_market" to="market_station" fromLane="0" toLane="0"/>
    <connection from="mill_market" to="market_school" fromLane="0" toLane="0"/>
    <connection from="mill_market" to="market_school" fromLane="1" toLane="1"/>
    <connection from="mill_market" to="market_mill" fromLane="1" toLane="1"/>
</connections>
