# assemble.sh puts a release's container here.
ARG BASE=localhost/wibreath
FROM $BASE
COPY run.py /run.py
ENTRYPOINT ["python", "/run.py"]
CMD []
