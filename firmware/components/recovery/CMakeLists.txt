idf_component_register(SRCS "recovery.c" INCLUDE_DIRS "include")
