cmake_minimum_required(VERSION 3.20)
project(swarm_descent_ros NONE)

find_package(ament_cmake REQUIRED)

install(PROGRAMS scripts/swarm_node DESTINATION lib/${PROJECT_NAME})
install(DIRECTORY config launch rviz DESTINATION share/${PROJECT_NAME})

ament_package()
