# Leaves each car to its own clock. A variable with no value is unset.
services:
  car1:
    environment:
      V2VD_CLOCK__NTP:
  car2:
    environment:
      V2VD_CLOCK__NTP:
