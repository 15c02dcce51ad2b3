# From the repository's root: docker build -f deploy/docker/Dockerfile -t loadline .

FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked && mkdir /state

FROM debian:bookworm-slim
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /usr/share/zoneinfo /usr/share/zoneinfo
COPY --from=build /src/target/release/loadline /usr/local/bin/
COPY --from=build --chown=65532:65532 /state /var/lib/loadline
# A number, so that Kubernetes can tell that it is not root.
USER 65532:65532
EXPOSE 9766
ENTRYPOINT ["loadline"]
CMD ["run", "--config.file=/etc/loadline/loadline.yaml", "--storage.path=/var/lib/loadline", "--web.listen-address=:9766"]
