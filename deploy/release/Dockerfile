# The released image, made by ./image from static binaries. ../docker/Dockerfile builds one from the source.

# The base has only certificates and time zones.
FROM gcr.io/distroless/static-debian12
ARG TARGETARCH
COPY $TARGETARCH/loadline /usr/local/bin/
COPY --chown=65532:65532 state /var/lib/loadline
# A number, so that Kubernetes can tell that it is not root.
USER 65532:65532
EXPOSE 9766
ENTRYPOINT ["loadline"]
CMD ["run", "--config.file=/etc/loadline/loadline.yaml", "--storage.path=/var/lib/loadline", "--web.listen-address=:9766"]
