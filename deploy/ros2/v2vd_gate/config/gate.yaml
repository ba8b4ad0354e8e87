# Copy this, and put in your robot's figures. docs/ros2.md lists every parameter.
/**/v2vd_gate:
  ros__parameters:
    socket: /var/lib/v2vd/vehicle-1.sock

    # The same as under [vehicle] in the daemon's configuration. Safety rests on them.
    length_m: 0.5
    accel_mps2: 1.0
    brake_mps2: 1.0

    # The base must brake by itself when it has had no command for so long.
    base_timeout_s: 0.5

    # From the origin of base_frame forward to the middle of the body.
    base_frame: base_link
    centre_x_m: 0.0

    # AMCL's pose, carried on by the wheels' odometry.
    pose_source: pose_and_odometry

    # TwistStamped, as Nav2 has it from Kilted on. With false, Twist.
    stamped_in: true
    stamped_out: true
