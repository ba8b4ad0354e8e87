<launch>
  <arg name="params_file" description="the gate's parameters: a copy of config/gate.yaml, with your robot's figures"/>
  <arg name="namespace" default="/"/>
  <arg name="use_sim_time" default="false"/>
  <arg name="cmd_vel_in" default="cmd_vel_smoothed" description="the wanted velocity"/>
  <arg name="cmd_vel_out" default="cmd_vel_gated" description="the velocity that the robot may have"/>
  <arg name="odom" default="odom"/>
  <arg name="pose" default="amcl_pose"/>
  <arg name="plan" default="plan"/>
  <arg name="goal_pose" default="goal_pose"/>

  <node pkg="v2vd_gate" exec="gate" name="v2vd_gate" namespace="$(var namespace)" output="screen">
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="cmd_vel_in" to="$(var cmd_vel_in)"/>
    <remap from="cmd_vel_out" to="$(var cmd_vel_out)"/>
    <remap from="odom" to="$(var odom)"/>
    <remap from="pose" to="$(var pose)"/>
    <remap from="plan" to="$(var plan)"/>
    <remap from="goal_pose" to="$(var goal_pose)"/>
  </node>
</launch>
