// A network can deliver a request long after its sender has given up on it. Each test takes one running job through
// every kind of request of a transaction, and lets the stale request arrive at every point of a later transaction.
import { expect, it, onTestFinished } from 'vitest'
import { connectClient } from '../../dev/kafka/client.ts'
import { startJavaKafka } from '../../dev/kafka/java.ts'
import { eventually } from '../../dev/poll.ts'
import { LocalJob, numbers } from '../support/job.ts'
import { API, KafkaProxy } from '../support/kafka/proxy.ts'
import * as shared from '../support/kafka/shared.ts'
import { payloadsOf } from '../support/servers/shared.ts'

/** The output's topic takes one of these at a time, so a transaction has as many Produce requests. */
const OUTPUTS = 6
const copy = (topic) => `source('in')
  .flatMap(({ value }) => Array.from({ length: ${OUTPUTS} }, (_, n) => (value + '.' + n).padEnd(1000)))
  .toKafka('${topic}', (value) => ({ value }))`

/** Each says, of a request of a later transaction and the number of Produce requests before it, whether it is the one. */
const MOMENTS = {
  'before the first Produce': ({ api }) => api === API.Produce,
  'between two Produce requests': ({ api }, produced) => api === API.Produce && produced === 1,
  'before EndTxn': ({ api }) => api === API.EndTxn,
}

/** Keeps the next request of one kind, and delivers it in the transaction after the one that it belongs to. */
function arm(proxy, { kind, how, isMoment, waitsForTimeout }) {
  const fault = { hasKept: false, isOver: false }
  let [kept, hasEnded, produced] = [undefined, false, 0]
  proxy.onRequest = async (request) => {
    if (fault.isOver) return true
    if (kept === undefined) {
      if (request.api !== API[kind]) return true
      kept = request
      fault.hasKept = true
      hasEnded = kind === 'EndTxn'
      if (how === 'repeated') return true
      if (how === 'unanswered and repeated') await request.deliver()
      if (!waitsForTimeout) request.hangUp()
      return false
    }
    // An EndTxn that is sent again still belongs to the first transaction.
    if (hasEnded && (produced > 0 || request.api === API.Produce) && isMoment(request, produced)) {
      fault.isOver = true
      await kept.deliver()
    }
    if (hasEnded && request.api === API.Produce) produced++
    hasEnded ||= request.api === API.EndTxn
    return true
  }
  return fault
}

async function survives({ servers, client }, faults) {
  const proxy = await KafkaProxy.to(servers)
  const [topic, output] = [
    await client.createTopic(),
    await client.createTopic({ config: { 'max.message.bytes': 2000 } }),
  ]
  let lastInit
  proxy.onResponse = (api, _, request) => void (lastInit = api === API.InitProducerId ? request : lastInit)
  const params = { 'request.timeout.ms': 1000 }
  const run = new LocalJob({ servers: proxy.servers, topic, params, body: copy(output) }).start()
  const sent = []
  const pass = async (name) => {
    sent.push(`${sent.length} ${name}`)
    await client.send(topic, sent.slice(-1))
    await eventually(async () => (await run.status()).records === sent.length, { what: name, intervalMs: 20 })
  }
  await pass('start')
  for (const { name, ...options } of faults) {
    const fault = arm(proxy, options)
    for (let batches = 0; batches < 10 && !fault.isOver; batches++) {
      // The job takes an id only when it has been fenced. A broker that is still ending a transaction refuses to do that.
      if (options.kind === 'InitProducerId' && !fault.hasKept) await lastInit.deliver()
      await pass(name)
    }
    expect(fault.isOver, name).toBe(true)
  }
  await pass('end')
  expect(await run.stop()).toBe(0)
  await expect
    .poll(async () => (await payloadsOf(output, servers)).map((payload) => payload.trim()), { timeout: 5000 })
    .toEqual(sent.flatMap((name) => numbers(0, OUTPUTS).map((n) => `${name}.${n}`)))
}

const faultsOf = (kinds) =>
  kinds.flatMap((kind) =>
    ['delayed', 'repeated', 'unanswered and repeated'].flatMap((how) =>
      Object.entries(MOMENTS).map(([moment, isMoment]) => ({
        name: `${kind} ${how}, ${moment}`,
        kind,
        isMoment,
        how,
        // Elsewhere the proxy hangs up, which the job takes in the same way, and which saves the wait.
        waitsForTimeout: how === 'delayed' && moment.startsWith('between'),
      })),
    ),
  )

it('loses and repeats nothing where each transaction has its own epoch', () =>
  survives(shared, faultsOf(['EndTxn', 'Produce', 'InitProducerId'])))

it('loses and repeats nothing with the transactions of Kafka 3', async () => {
  const kafka = await startJavaKafka({ formatFlags: ['--feature', 'transaction.version=1'] })
  const client = await connectClient(kafka.servers)
  onTestFinished(() => client.close().then(kafka.stop))
  // No client can tell these brokers that a copy of an EndTxn which they have answered is stale. TCP makes no such copy.
  const faults = faultsOf(['EndTxn', 'AddPartitionsToTxn', 'Produce', 'InitProducerId']).filter(
    ({ name }) => !name.startsWith('EndTxn repeated'),
  )
  await survives({ servers: kafka.servers, client }, faults)
})
