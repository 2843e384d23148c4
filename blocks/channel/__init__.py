"""What happens to the light between the transmitter and the sensor."""
