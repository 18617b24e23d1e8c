"""A filter of your own in the loop: it integrates the gyro from the last star tracker fix."""

import numpy as np
import rclpy
from geometry_msgs.msg import QuaternionStamped
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu

rclpy.init()
node = rclpy.create_node("my_filter")
estimates = node.create_publisher(Imu, "my_filter/imu", 10)
attitude, attitude_time = None, 0.0


def seconds(message):
    return message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec


def on_star(fix):
    global attitude, attitude_time
    q = fix.quaternion
    attitude, attitude_time = Rotation.from_quat([q.x, q.y, q.z, q.w]), seconds(fix)


def on_gyro(imu):
    global attitude, attitude_time
    if attitude is not None:  # until then, the gyro's message disowns its orientation
        w, q = imu.angular_velocity, imu.orientation
        turn = np.array([w.x, w.y, w.z]) * (seconds(imu) - attitude_time)
        attitude, attitude_time = attitude * Rotation.from_rotvec(turn), seconds(imu)
        q.x, q.y, q.z, q.w = attitude.as_quat().tolist()
        imu.orientation_covariance[0] = 0
    estimates.publish(imu)


node.create_subscription(QuaternionStamped, "star", on_star, 10)
node.create_subscription(Imu, "imu/data_raw", on_gyro, 10)
rclpy.spin(node)
