/** Throw-away certificates, made with openssl. */
import { run } from "./tools.ts";

export const KEYSTORE_PASSWORD = "throw-away";

/** A new authority, and its certificate for a server with these names. The files go into `folder`. */
export async function makeCertificates(folder: string, names = "DNS:localhost,IP:127.0.0.1") {
  await Deno.mkdir(folder, { recursive: true });
  const openssl = (line: string) => run("openssl", line.split(" "), { cwd: folder });
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 30";
  await openssl(`${request} -subj /CN=ca-${crypto.randomUUID()} -keyout ca.key -out ca.pem`);
  await openssl(
    `${request} -subj /CN=server -CA ca.pem -CAkey ca.key -keyout server.key -out server.pem ` +
      `-addext subjectAltName=${names} -addext basicConstraints=CA:FALSE`,
  );
  await openssl(`pkcs12 -export -in server.pem -inkey server.key -out server.p12 -passout pass:${KEYSTORE_PASSWORD}`);
  const [ca, cert, key] = ["ca.pem", "server.pem", "server.key"].map((name) =>
    Deno.readTextFileSync(`${folder}/${name}`)
  );
  return { folder, caPath: `${folder}/ca.pem`, keystorePath: `${folder}/server.p12`, ca, cert, key };
}

export type Certificates = Awaited<ReturnType<typeof makeCertificates>>;
