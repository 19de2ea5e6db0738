idf_component_register(SRCS "settings.c" INCLUDE_DIRS "include")
