<?xml version="1.0"?>
<package format="3">
  <name>v2vd_gate</name>
  <version>0.2.0</version>
  <description>Limits a robot's velocity to what its v2vd daemon allows</description>
  <maintainer email="v2vd@example.invalid">v2vd</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>ros2launch</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
