/** How to secure a connection to Kafka. `spec` makes this from properties, and `kafka` acts on it. */
export interface Security {
  tls?: TlsSettings
  login?: Login
}

/** A value with the name of the setting that gave it. Messages quote the name, never the value. */
export interface Given {
  value: string
  setting: string
}

/** Certificates or a key: PEM text, or the path of a file or a folder. */
export interface Material extends Given {
  isPath: boolean
}

export interface TlsSettings {
  /** Default: the authorities that Node trusts. */
  trust?: Material
  trustPassword?: Given
  identity?: Material
  identityPassword?: Given
  /** The private key, if `identity` does not hold it. */
  key?: Material
  keyPassword?: Given
  verifiesHostName: boolean
  minVersion: 'TLSv1.2' | 'TLSv1.3'
}

export type ScramMechanism = 'SCRAM-SHA-256' | 'SCRAM-SHA-512'

export interface PasswordLogin {
  mechanism: 'PLAIN' | ScramMechanism
  username: string
  password: string
  /** Whether `username` is a delegation token's id. */
  isToken: boolean
}

export interface AwsSettings {
  profile?: string
  roleArn?: string
  roleSessionName?: string
  externalId?: string
  stsRegion?: string
}

export interface TokenEndpoint {
  kind: 'endpoint'
  url: string
  clientId: string
  clientSecret: string
  /** Whether both are form-encoded before they go into the Basic header, as RFC 6749 says and not all servers expect. */
  encodesLogin: boolean
  scope?: string
  audience?: string
}

export type TokenSource =
  TokenEndpoint | { kind: 'file'; path: string } | { kind: 'module' } | { kind: 'aws'; aws: AwsSettings }

export interface KerberosLogin {
  mechanism: 'GSSAPI'
  serviceName: string
  principal?: string
  /** Default: the ticket cache. */
  keytab?: string
}

export type Login = {
  /** The setting that a message names when the broker refuses the login. */
  setting: string
} & (
  | PasswordLogin
  | { mechanism: 'OAUTHBEARER'; token: TokenSource; extensions: [name: string, value: string][] }
  | { mechanism: 'AWS_MSK_IAM'; aws: AwsSettings }
  | KerberosLogin
)
