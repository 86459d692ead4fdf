"""When will a device start? Models of the chance of a start in each period of a day."""
