import { once } from 'node:events'
import { join } from 'node:path'
import { createServer } from 'node:tls'
import aws4 from 'aws4'
import { afterEach, describe, expect, it, vi } from 'vitest'
import { issue } from '../../../dev/pki.ts'
import { AwsLogin, mskIam, mskToken } from '../../../src/kafka/security/sasl/aws.ts'
import { bearer, TokenCache } from '../../../src/kafka/security/sasl/oauth.ts'
import { scram } from '../../../src/kafka/security/sasl/password.ts'
import { readStore } from '../../../src/kafka/security/stores.ts'
import { connect, TlsContexts } from '../../../src/kafka/security/tls.ts'
import { scratch } from '../../support/job.ts'
import { serveForms } from '../../support/servers/http.ts'

afterEach(() => void vi.unstubAllEnvs())

/** What an exchange sends, given these answers. */
async function sentBy(exchange, ...answers) {
  const sent = []
  await exchange(async (message) => Buffer.from(answers[sent.push(String(message)) - 1] ?? ''))
  return sent
}

describe('SCRAM', () => {
  // The example of RFC 7677.
  const login = { mechanism: 'SCRAM-SHA-256', username: 'user', password: 'pencil' }
  const nonce = 'rOprNGfwEbeRWgbNEkqO'
  const challenge = `r=${nonce}%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0,s=W22ZaJ0SNY7soEsUEjb6gQ==,i=4096`
  const verifier = 'v=6rriTRBi23WpRR/wtup+mMhUZUn/dB5nLTJRsjl95G4='

  it("gives the standard's proof", async () => {
    expect((await sentBy(scram(login, nonce), challenge, verifier))[1]).toMatch(
      /,p=dHzbZapWIk4jUhN\+Ute9ytag9zjfMHgsqmmiz7AndVQ=$/,
    )
  })

  it.for([
    [challenge, verifier.replace('6', '7')],
    [challenge.replace('4096', '1'), verifier],
    [challenge.replace('rOpr', 'xxxx'), verifier],
  ])('refuses a broker that does not know the password, or weakens the proof', async (answers) => {
    await expect(sentBy(scram(login, nonce), ...answers)).rejects.toThrow(/prove|not sound/)
  })
})

it('sends a bearer token with its extensions', async () => {
  expect(await sentBy(bearer('t', [['logicalCluster', 'c']]))).toEqual([
    'n,,\x01auth=Bearer t\x01logicalCluster=c\x01\x01',
  ])
})

describe('MSK IAM', () => {
  const HOST = 'b-1.demo.abc123.c2.kafka.eu-west-1.amazonaws.com'
  const NOW = new Date('2026-01-02T03:04:05Z')
  const credentials = { accessKeyId: 'AKIDEXAMPLE', secretAccessKey: 'secret/+=', sessionToken: "a/b+c=(d)*'" }
  /** By another implementation of Signature Version 4. */
  const reference = (host) => {
    const path = '/?Action=kafka-cluster%3AConnect&X-Amz-Date=20260102T030405Z&X-Amz-Expires=900'
    const signed = aws4.sign(
      { host, path, service: 'kafka-cluster', region: 'eu-west-1', signQuery: true },
      credentials,
    )
    return Object.fromEntries(new URL(signed.path, 'https://any').searchParams)
  }

  it('signs its payload', async () => {
    const [payload] = await sentBy(mskIam(HOST, credentials, NOW), '{}')
    const fields = Object.entries(reference(HOST)).map(([name, value]) => [name.toLowerCase(), value])
    expect(JSON.parse(payload)).toEqual({
      version: '2020_10_22',
      host: HOST,
      'user-agent': 'millrace',
      ...Object.fromEntries(fields),
    })
  })

  it('signs its OAUTHBEARER token', () => {
    const url = new URL(Buffer.from(mskToken(HOST, credentials, NOW).value, 'base64url').toString())
    expect(url.host).toBe('kafka.eu-west-1.amazonaws.com')
    expect(Object.fromEntries(url.searchParams)).toEqual({ ...reference(url.host), 'User-Agent': 'millrace' })
  })

  /** Points the SDK at a server on loopback, and away from this machine's own credentials and metadata service. */
  async function standInForSts(env, expiration = new Date(Date.now() + 60_000).toISOString()) {
    const [roles, names] = [[], []]
    const fields = `<AccessKeyId>role</AccessKeyId><SecretAccessKey>s</SecretAccessKey><SessionToken>t</SessionToken><Expiration>${expiration}</Expiration>`
    const url = await serveForms(({ Action, RoleArn, RoleSessionName }) => {
      roles.push(RoleArn)
      names.push(RoleSessionName)
      const result = `<${Action}Result><Credentials>${fields}</Credentials></${Action}Result>`
      return [200, `<${Action}Response>${result}</${Action}Response>`]
    })
    const token = join(scratch({ token: 'jwt' }), 'token')
    const profiles = `[keys]\naws_access_key_id=own\naws_secret_access_key=s
[web]\nrole_arn=arn:r\nweb_identity_token_file=${token}
[role]\nrole_arn=arn:r\nsource_profile=keys
[named]\nrole_arn=arn:r\nsource_profile=keys\nrole_session_name=mine`
    const folder = scratch({ profiles, config: '' })
    for (const name of Object.keys(process.env)) if (name.startsWith('AWS_')) vi.stubEnv(name, undefined)
    for (const [name, value] of Object.entries({
      ...env,
      ...(env.AWS_WEB_IDENTITY_TOKEN_FILE && { AWS_WEB_IDENTITY_TOKEN_FILE: token }),
      AWS_ENDPOINT_URL_STS: url,
      AWS_EC2_METADATA_DISABLED: 'true',
      AWS_SHARED_CREDENTIALS_FILE: join(folder, 'profiles'),
      AWS_CONFIG_FILE: join(folder, 'config'),
    }))
      vi.stubEnv(name, value)
    return { roles, names }
  }

  it('assumes awsRoleArn, once for as long as that lasts', async () => {
    const keys = { AWS_ACCESS_KEY_ID: 'own', AWS_SECRET_ACCESS_KEY: 's' }
    const { roles } = await standInForSts(keys, '2999-01-01T00:00:00Z')
    const login = new AwsLogin()
    for (let round = 0; round < 2; round++)
      expect((await login.credentials({ roleArn: 'arn:r' }, HOST)).accessKeyId).toBe('role')
    expect(roles).toEqual(['arn:r'])
  })

  const WEB_IDENTITY = { AWS_WEB_IDENTITY_TOKEN_FILE: 'token', AWS_ROLE_ARN: 'arn:r' }
  it.for([
    ["a service account's role", WEB_IDENTITY, {}, ['millrace']],
    ['AWS_ROLE_SESSION_NAME', { ...WEB_IDENTITY, AWS_ROLE_SESSION_NAME: 'mine' }, {}, ['mine']],
    ['awsRoleSessionName', WEB_IDENTITY, { roleSessionName: 'mine' }, ['mine']],
    ['a role on top of that', WEB_IDENTITY, { roleArn: 'arn:top', roleSessionName: 'top' }, ['millrace', 'top']],
    ["a profile's web identity", {}, { profile: 'web' }, ['millrace']],
    ["a profile's role", {}, { profile: 'role' }, ['millrace']],
    ['a profile that names its session', {}, { profile: 'named' }, ['mine']],
  ])('keeps one session name with %s, as it is part of the Kafka user', async ([, env, settings, expected]) => {
    const { names } = await standInForSts(env)
    const login = new AwsLogin()
    for (let round = 0; round < 2; round++) await login.credentials(settings, HOST)
    expect(names.length).toBeGreaterThan(expected.length)
    expect([...new Set(names)]).toEqual(expected)
  })
})

describe('a PEM file', () => {
  it('as people save it gives the same as a clean one, or says what is wrong', async () => {
    const own = await issue(scratch(), 'own', { kind: 'rsa' })
    const pem = `Bag Attributes: é\n${own.cert}${String(await own.convert('rsa -in key -traditional -aes128 -passout pass:p'))}`
    const read = (content, password = 'p') => readStore(Buffer.from(content), undefined, password, true)
    const variants = [
      pem,
      `\uFEFF${pem}`,
      Buffer.from(`\uFEFF${pem}`, 'utf16le'),
      Buffer.from(pem, 'latin1'),
      ...['\r\n', ' \n  ', ' ', '\\n'].map((ending) => pem.replaceAll('\n', ending)),
    ]
    for (const content of variants) expect(await read(content)).toEqual({ certificates: [own.cert], keys: [own.key] })
    expect((await read(await own.convert('x509 -in cert -outform der'))).certificates).toEqual([own.cert])

    await expect(read(pem, 'wrong')).rejects.toMatchObject({ about: 'key' })
    await expect(read(own.cert.slice(0, 300))).rejects.toThrow('cut short')
    await expect(read(own.cert.replace(/\n.{64}/, ''))).rejects.toThrow('damaged certificate')
    await expect(read(btoa(own.cert))).rejects.toThrow('looks like base64')
    await expect(read('')).rejects.toThrow('is empty')
  })
})

it('keeps a token for all its life while no other can be had', async ({ onTestFinished }) => {
  vi.useFakeTimers()
  onTestFinished(() => void vi.useRealTimers())
  const cache = new TokenCache()
  const down = () => Promise.reject(new Error('down'))
  await cache.get('key', async () => ({ value: 'first', lifetimeMs: 10_000 }))
  vi.advanceTimersByTime(7000)
  expect(await cache.get('key', down)).toBe('first')
  vi.advanceTimersByTime(4000)
  await expect(cache.get('key', down)).rejects.toThrow('down')
})

it('trusts an intermediate authority without its root', async ({ onTestFinished }) => {
  const root = scratch()
  const middle = await issue(root, 'middle', { issuer: await issue(root, 'root'), isAuthority: true })
  const { cert, key } = await issue(root, 'broker', { issuer: middle, names: 'IP:127.0.0.1' })
  const server = createServer({ cert, key }, (socket) => socket.end()).listen(0, '127.0.0.1')
  onTestFinished(() => void server.close())
  await once(server, 'listening')
  const settings = { trust: { value: middle.cert, setting: 'trust', isPath: false }, verifiesHostName: true }
  const socket = connect({
    host: '127.0.0.1',
    port: server.address().port,
    ...(await new TlsContexts().optionsFor('127.0.0.1', settings)),
  })
  await once(socket, 'secureConnect')
  expect(socket.destroy().authorized).toBe(true)
})

it('does not call the right password of a PKCS12 store wrong', async () => {
  const store = await (await issue(scratch(), 'own')).convert('pkcs12 -export -in cert -inkey key -passout pass:pé')
  await expect(readStore(store, 'pé', undefined, true)).rejects.toThrow('password is not ASCII')
  await expect(readStore(store, 'é', undefined, true)).rejects.toMatchObject({ about: 'store' })
})
