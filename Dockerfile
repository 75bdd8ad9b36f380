FROM denoland/deno:2.9.6 AS build
WORKDIR /source
COPY deno.json deno.lock ./
RUN deno install --frozen
COPY . .
RUN deno task compile --output /out/curbside && mkdir /out/state

# The C library and root certificates, with no shell.
FROM gcr.io/distroless/cc-debian13:nonroot
COPY --from=build /out/curbside /usr/local/bin/curbside
COPY --from=build --chown=65532:65532 /out/state /var/lib/curbside
USER 65532:65532
WORKDIR /var/lib/curbside
# This address needs CURBSIDE_TOKEN.
ENV CURBSIDE_LISTEN=0.0.0.0:8080 CURBSIDE_STATE=/var/lib/curbside
VOLUME /var/lib/curbside
EXPOSE 8080
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s CMD ["curbside", "health"]
ENTRYPOINT ["curbside"]
CMD ["process"]
