"""The pure core: no I/O, no clock, no random numbers. Start reading at `car.Car.step`."""
