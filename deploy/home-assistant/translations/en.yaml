configuration:
  port:
    name: Receiver's port
    description: Leave it empty for a receiver that sends over Wi-Fi, and open the UDP port below.
  name:
    name: Sensor's name
    description: The entities and the history go by this name.
  people:
    name: Sleepers in the bed
network:
  5005/udp: Packets from a receiver that sends over Wi-Fi
