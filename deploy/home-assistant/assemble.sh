#!/bin/bash
# Makes FOLDER a repository of add-ons for Home Assistant, on top of the container IMAGE:VERSION.
#
#   deploy/home-assistant/assemble.sh IMAGE VERSION FOLDER
set -euo pipefail
here=$(dirname "$0") image=${1:?the image} version=${2:?the version} folder=${3:?the folder}

mkdir -p "$folder/wibreath"
echo "name: wibreath" >"$folder/repository.yaml"
cp -r "$here/run.py" "$here/translations" "$folder/wibreath"
sed "1c version: \"$version\"" "$here/config.yaml" >"$folder/wibreath/config.yaml"
sed "1d; s|^ARG BASE=.*|ARG BASE=$image:$version|" "$here/Dockerfile" >"$folder/wibreath/Dockerfile"
