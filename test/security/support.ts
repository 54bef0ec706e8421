import { expect, inject, onTestFinished } from 'vitest'
import { secretOf } from '../../dev/pki.ts'
import { eventually } from '../../dev/poll.ts'
import { LocalJob } from '../support/job.ts'
import { client } from '../support/kafka/shared.ts'
import { serveForms } from '../support/servers/http.ts'

export const { folder, addresses, brokersCa, clientsCa, krb5 } = inject('secured')
export const CA_SECRET = secretOf('ca', { 'ca.crt': brokersCa.cert })
export const TRUSTED = { caSecretRef: { name: 'ca' } }

export const jaas = (module, options) => `org.apache.kafka.common.security.${module} required ${options};`

/** A job that copies a topic, exactly once, with these `kafka` settings. `listener` is its way in. */
export async function relay(listener, kafka, { documents = [], more = '', spec, ...options } = {}) {
  const [topic, out] = await Promise.all([client.createTopic(), client.createTopic()])
  const params = { ...(listener && { 'bootstrap.servers': addresses[listener] ?? listener }), ...kafka.params }
  const inline = `import { defineJob } from 'millrace'
    export default defineJob(({ source }) => source('in').toKafka('${out}', ({ value }) => ({ value })), { ${more} })`
  const job = new LocalJob({
    topic,
    documents: [CA_SECRET, ...documents],
    spec: { kafka: { ...kafka, params }, code: { inline }, ...spec },
    ...options,
  })
  const written = []
  let consumer
  return Object.assign(job, {
    topic,
    out,
    /** Sends a record, and waits until an independent client has read the job's copy of it. */
    async passes(value = 'record') {
      if (!consumer) {
        consumer = client.kafka.consumer({ groupId: out, maxWaitTimeInMs: 100 })
        onTestFinished(() => consumer.disconnect())
        await consumer.subscribe({ topic: out, fromBeginning: true })
        await consumer.run({ eachMessage: async ({ message }) => void written.push(String(message.value)) })
      }
      await client.send(topic, [value])
      await eventually(() => written.includes(value), { timeoutMs: 30_000, what: `the copy of ${value}` })
      return written
    },
  })
}

export async function expectRelays(listener, kafka, { env, ...options } = {}) {
  const job = await relay(listener, kafka, options)
  const run = job.start([], { env })
  expect(await job.passes()).toEqual(['record'])
  return run
}

/** For the broker's own validator of unsigned tokens. */
export function jwt(subject = 'mill', seconds = 3600) {
  const now = Date.now() / 1000
  const parts = [{ alg: 'none' }, { sub: subject, iat: now - 1, exp: now + seconds }]
  return `${parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.')}.`
}

/** A token endpoint, after RFC 6749, that knows the client `mill`. */
export async function tokenEndpoint(secret, seconds) {
  const requests = []
  const url = await serveForms((form, { authorization }) => {
    requests.push(form)
    if (authorization !== `Basic ${btoa(`mill:${secret}`)}`)
      return [401, JSON.stringify({ error: 'invalid_client', error_description: authorization })]
    return [200, JSON.stringify({ access_token: jwt('mill', seconds), token_type: 'Bearer' })]
  })
  return { requests, url: `${url}/token` }
}
