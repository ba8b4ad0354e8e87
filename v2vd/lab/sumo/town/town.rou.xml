<routes>
    <vType id="car" length="4.5"/>
    <vType id="bus" vClass="bus"/>

    <flow id="eastward" type="car" begin="7:00:00" end="7:05:00" period="exp(0.12)" from="west_mill" to="school_east"/>
    <flow id="westward" type="car" begin="7:00:00" end="7:05:00" period="exp(0.12)" from="east_school" to="mill_west"/>
    <flow id="downhill" type="car" begin="7:00:00" end="7:05:00" period="exp(0.07)" from="hill_mill" to="mill_river"/>
    <flow id="uphill" type="car" begin="7:00:00" end="7:05:00" period="exp(0.05)" from="river_mill" to="mill_hill"/>
    <flow id="to_park" type="car" begin="7:00:00" end="7:05:00" period="exp(0.03)" from="station_market" to="school_park"/>
    <flow id="to_river" type="car" begin="7:00:00" end="7:05:00" period="exp(0.03)" from="park_school" to="mill_river"/>
    <flow id="bus" type="bus" begin="7:00:02" end="7:05:00" period="60" from="station_market" to="mill_west"/>
    <flow id="u_turn" type="car" begin="7:00:04" end="7:05:00" period="45" from="west_mill" via="mill_market" to="market_mill"/>
    <!-- These pull out from the kerb, in the middle of the main street. -->
    <flow id="parked" type="car" begin="7:00:08" end="7:05:00" period="50" from="mill_market" to="school_east"
          departLane="0" departPos="40" departSpeed="0"/>
</routes>
