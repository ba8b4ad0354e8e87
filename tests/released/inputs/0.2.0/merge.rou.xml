<routes>
    <trip id="main" depart="0" from="west" to="east" departSpeed="8" arrivalPos="10"/>
    <trip id="side" depart="0" from="south" to="east" departSpeed="5" arrivalPos="10"/>
</routes>
