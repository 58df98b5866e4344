/**:
  ros__parameters:
    format_version: 1
    vehicle:
      mass: 2.0643
