import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it, onTestFinished } from 'vitest'
import { eventually } from '../../dev/poll.ts'
import { KafkaClients } from '../../src/runtime/connections/kafka.ts'
import { Delegation } from '../../src/runtime/connectors/kafka/delegation.ts'
import { resolveClient } from '../../src/spec/client/resolve.ts'
import { scratch } from '../support/job.ts'
import { addresses, jwt } from './support.ts'

/** A driver's part, which logs in as `user` with an OAuth token from a file. It replaces its token after 6 s. */
function driverOf(user) {
  const file = join(scratch({ token: jwt(user) }), 'token')
  const kafka = {
    params: { 'bootstrap.servers': addresses.SASL },
    sasl: { mechanism: 'OAUTHBEARER', tokenEndpoint: `file://${file}`, delegationTokens: {} },
  }
  const propertiesOf = (isExecutor) =>
    resolveClient([{ kafka, path: [] }], { mounts: '.', directory: '.', isExecutor }).value.properties
  const [clients, ended, handedOut, problems] = [new KafkaClients(), new AbortController(), [], []]
  const delegation = new Delegation({ kafka: propertiesOf(false), sources: [], otherKafkas: {} }, clients, {
    onTokens: (tokens) => handedOut.push(tokens),
    onProblem: (problem) => problems.push(problem),
  })
  void delegation.keep(ended.signal)
  onTestFinished(() => (ended.abort(), clients.close()))
  return {
    handedOut,
    problems,
    logInAs: (other) => {
      writeFileSync(file, jwt(other))
      clients.for(propertiesOf(false)).distrustMetadata()
    },
    stop: () => (ended.abort(), delegation.expire()),
    /** Whether an executor gets in with these. */
    opens: async (tokens) => {
      const properties = propertiesOf(true)
      const cluster = Object.assign(new KafkaClients(), { tokens }).for(properties)
      return cluster.connect(properties['bootstrap.servers'][0]).then(
        (connection) => (connection.close(), true),
        (error) => (error.code === 'AuthenticationFailed' ? false : Promise.reject(error)),
      )
    },
  }
}

it('a driver that stops ends the token that it has replaced too', async () => {
  const { handedOut, problems, stop, opens } = driverOf('replacing')
  const [replaced, current] = await eventually(() => handedOut.length === 2 && handedOut)
  expect(await opens(replaced)).toBe(true)
  await stop()
  // Left alone, the replaced one would work for over two seconds more.
  await expect.poll(() => Promise.all([replaced, current].map(opens)), { timeout: 2000 }).toEqual([false, false])
  expect(problems).toEqual([])
})

it('a driver ends a token that was still on its way when it stopped', async () => {
  const { handedOut, problems, stop, opens } = driverOf('hasty')
  await stop()
  const [tokens] = await eventually(() => handedOut.length > 0 && handedOut)
  await expect.poll(() => opens(tokens), { timeout: 2000 }).toBe(false)
  // A broker also refuses a token that it has not heard of yet.
  await expect(eventually(() => opens(tokens), { timeoutMs: 500 })).rejects.toThrow('Timed out')
  expect(problems).toEqual([])
})

it('a token that the broker does not end is reported', async () => {
  const { handedOut, problems, logInAs, stop } = driverOf('owner')
  const [[[, { id, hmac }]]] = await eventually(() => handedOut.length > 0 && handedOut)
  logInAs('another')
  await stop()
  expect(problems).toMatchObject([{ code: 'DelegationTokenRemains', message: expect.stringContaining(id) }])
  expect(problems[0].message).not.toContain(hmac)
})
