import { z } from 'zod'
import { exactlyOneOf, keyRef, onlyWith, withRules } from '../fields.ts'
import { MECHANISMS } from './login.ts'

const secretKey = keyRef('Secret')
const secret = (key: string) => secretKey.extend({ key: secretKey.shape.key.optional().describe(key) })

const tls = withRules(
  z.strictObject({
    caSecretRef: secret("Default: every .crt and .pem but a client's own, or else a trust store.")
      .optional()
      .describe("The authorities to trust, as PEM, JKS or PKCS12. Default: Node's own."),
    certSecretRef: secret("Default: the certificate and key, by Strimzi's, cert-manager's or Aiven's names.")
      .optional()
      .describe("The client's certificate, for mutual TLS, as PEM, JKS or PKCS12."),
    keySecretRef: secretKey.optional().describe('Its PEM key, where that is not found with it.'),
    truststorePasswordSecretRef: secretKey.optional().describe('The password of the store of authorities.'),
    keystorePasswordSecretRef: secretKey.optional().describe("The password of the client's store."),
    keyPasswordSecretRef: secretKey.optional().describe("The key's own password, where it has one."),
    verifyHostName: z.boolean().optional().describe('Default: true. The chain is verified either way.'),
  }),
  {
    holds: ({ keySecretRef, certSecretRef }) => !keySecretRef || Boolean(certSecretRef),
    cel: '!has(self.keySecretRef) || has(self.certSecretRef)',
    field: 'keySecretRef',
    message: 'needs certSecretRef',
  },
)

const sasl = withRules(
  z.strictObject({
    mechanism: z.enum(MECHANISMS).describe('How to log in.'),
    username: z
      .string()
      .min(1)
      .max(1024)
      .optional()
      .describe('The user, the OAuth client id, or the Kerberos principal.'),
    passwordSecretRef: secretKey.optional().describe('The password, or the OAuth client secret.'),
    tokenEndpoint: z.string().min(1).max(2048).optional().describe('For OAUTHBEARER: an https URL, or a file URL.'),
    keytabSecretRef: secretKey.optional().describe('For GSSAPI: the keytab.'),
    delegationTokens: z
      .strictObject({
        mechanism: z
          .enum(['SCRAM-SHA-256', 'SCRAM-SHA-512'])
          .optional()
          .describe("How tokens log in. Default: the driver's own SCRAM, or else SCRAM-SHA-512."),
      })
      .optional()
      .describe('Only the driver gets the credential; executors get a token from it. May be {}.'),
  }),
  onlyWith('tokenEndpoint', 'mechanism', 'OAUTHBEARER'),
  onlyWith('keytabSecretRef', 'mechanism', 'GSSAPI'),
)

const file = exactlyOneOf(
  z.strictObject({
    secretKeyRef: secretKey
      .optional()
      .describe('A key of a Secret. Files that it names are looked for in that Secret.'),
    configMapKeyRef: keyRef('ConfigMap').optional().describe('A key of a ConfigMap.'),
  }),
  ['secretKeyRef', 'configMapKeyRef'],
)

export const kafkaSchema = z.strictObject({
  params: z
    .record(
      z.string(),
      z.union(
        [z.string(), z.number(), z.boolean(), z.array(z.string())],
        'must be a single value. Keep a dotted name on one line, as in "a.b: c".',
      ),
    )
    .optional()
    .describe("Client properties, by Kafka's or librdkafka's names. They override paramsFrom."),
  paramsFrom: z.array(file).max(16).optional().describe('Whole properties files. Later ones override earlier ones.'),
  tls: tls.optional().describe('Turns TLS on. May be {}.'),
  sasl: sasl.optional().describe('Turns SASL on.'),
})

export type KafkaSpec = z.output<typeof kafkaSchema>
