/** A stand-in for Entra ID and for the managed identity endpoint of App Service and Container Apps. */
import { setTimeout as sleep } from "node:timers/promises";
import type { Certificates } from "./certificates.ts";

const TENANT = "11111111-1111-1111-1111-111111111111", CLIENT = "22222222-2222-2222-2222-222222222222";

/**
 * Give a child process `env` to sign in with a client secret, or `managedIdentityEnv` for a managed identity. Both
 * make it trust `certificates`, so other stand-ins can serve with the same ones and check tokens with `accepts`.
 */
export function startEntra(certificates: Certificates) {
  const clientSecret = `cs-${crypto.randomUUID()}`, identityHeader = `ih-${crypto.randomUUID()}`;
  const federatedToken = `ft-${crypto.randomUUID()}`;
  /** Each token that was issued, with its resource. */
  const tokens = new Map<string, string>();
  /** A test may set the lifetime. The SDK renews a token that has under five minutes left. */
  const issuing = { lifetimeSeconds: 3600, underWay: 0, mostAtOnce: 0 };
  const bare = (resource: string) => resource.replace(/\/*(\.default)?$/, "");
  const grant = async (resource: string) => {
    issuing.mostAtOnce = Math.max(issuing.mostAtOnce, ++issuing.underWay);
    await sleep(20);
    issuing.underWay--;
    // An unsigned JWT, which Kafka's own OAUTHBEARER check reads.
    const claims = {
      sub: crypto.randomUUID(),
      exp: Date.now() / 1000 + issuing.lifetimeSeconds,
      scope: bare(resource),
    };
    const token = [{ alg: "none" }, claims].map((part) => `${Buffer.from(JSON.stringify(part)).toString("base64url")}.`)
      .join("");
    tokens.set(token, bare(resource));
    const expires_in = issuing.lifetimeSeconds, expires_on = String(Math.floor(Date.now() / 1000) + expires_in);
    return Response.json({ token_type: "Bearer", access_token: token, expires_in, expires_on, resource });
  };
  const local = { hostname: "127.0.0.1", port: 0, onListen() {} };

  const login = Deno.serve({ ...local, cert: certificates.cert, key: certificates.key }, async (request) => {
    const { origin, pathname } = new URL(request.url), tenant = `${origin}/${TENANT}`;
    if (pathname === `/${TENANT}/v2.0/.well-known/openid-configuration`) {
      return Response.json({
        issuer: `${tenant}/v2.0`,
        authorization_endpoint: `${tenant}/oauth2/v2.0/authorize`,
        token_endpoint: `${tenant}/oauth2/v2.0/token`,
        jwks_uri: `${tenant}/discovery/v2.0/keys`,
      });
    }
    if (pathname !== `/${TENANT}/oauth2/v2.0/token`) return Response.json({ error: "invalid_tenant" }, { status: 400 });
    const form = new URLSearchParams(await request.text());
    const proven = form.get("client_secret") === clientSecret || form.get("client_assertion") === federatedToken;
    if (proven && form.get("client_id") === CLIENT) return grant(form.get("scope")!.split(" ")[0]);
    // Unlike the real service it quotes the secret, so that tests see whether such a message is passed on.
    const error_description = `AADSTS7000215: Invalid client secret provided: ${form.get("client_secret")}.`;
    return Response.json({ error: "invalid_client", error_description, error_codes: [7000215] }, { status: 401 });
  });
  const managed = Deno.serve(
    local,
    (request) =>
      request.headers.get("x-identity-header") === identityHeader
        ? grant(new URL(request.url).searchParams.get("resource")!)
        : Response.json({ statusCode: 401, message: "The identity header is wrong." }, { status: 401 }),
  );

  const trust = { DENO_CERT: certificates.caPath, NODE_EXTRA_CA_CERTS: certificates.caPath };
  // Blank, so that a developer's own identity is never used.
  const none = { AZURE_CLIENT_SECRET: "", AZURE_CLIENT_CERTIFICATE_PATH: "", AZURE_FEDERATED_TOKEN_FILE: "" };
  const authority = `https://127.0.0.1:${login.addr.port}`;
  const managedIdentityEnv = {
    ...trust,
    ...none,
    IDENTITY_ENDPOINT: `http://127.0.0.1:${managed.addr.port}/msi/token`,
    IDENTITY_HEADER: identityHeader,
  };
  return {
    env: {
      ...managedIdentityEnv,
      AZURE_AUTHORITY_HOST: authority,
      AZURE_TENANT_ID: TENANT,
      AZURE_CLIENT_ID: CLIENT,
      AZURE_CLIENT_SECRET: clientSecret,
    },
    managedIdentityEnv,
    issuing,
    /** What a file named by AZURE_FEDERATED_TOKEN_FILE must hold. */
    federatedToken,
    /** The address that a service names in its 401 challenge. */
    tenantUrl: `${authority}/${TENANT}`,
    /** Whether this token, with or without `Bearer `, was issued for a resource such as `https://vault.azure.net`. */
    accepts: (token: string | null, resource: string) =>
      tokens.get(token?.replace(/^Bearer /, "") ?? "") === bare(resource),
    /** All that must never appear in a program's output. */
    secrets: () => [clientSecret, identityHeader, federatedToken, ...tokens.keys()],
    [Symbol.asyncDispose]: async () => void await Promise.all([login.shutdown(), managed.shutdown()]),
  };
}

export type LocalEntra = ReturnType<typeof startEntra>;
