"""A controller of your own in the loop: a PD law that holds the reference attitude."""

import rclpy
from geometry_msgs.msg import Vector3Stamped
from sensor_msgs.msg import Imu

rclpy.init()
node = rclpy.create_node("my_controller")
torques = node.create_publisher(Vector3Stamped, "command/torque", 10)


def on_estimate(imu):
    q, w, torque = imu.orientation, imu.angular_velocity, Vector3Stamped(header=imu.header)
    for axis in "xyz":
        setattr(torque.vector, axis, -2 * q.w * getattr(q, axis) - 3 * getattr(w, axis))
    torques.publish(torque)


node.create_subscription(Imu, "mekf/imu", on_estimate, 10)
rclpy.spin(node)
