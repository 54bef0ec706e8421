import { inject } from 'vitest'
import { unique } from '../kafka/client.ts'
import { jobOnNewTopic, servers } from '../kafka/shared.ts'
import { PASSWORD, psql } from './postgres.ts'
import { outputOf } from './process.ts'
import { redisCli } from './redis.ts'

export const ports = inject('ports')
export const sql = (text) => psql(ports.postgres, text)
export const redis = (...args) => redisCli(ports.redis, ...args)

export const secretRef = (key) => ({ name: 'logins', key })
export const secretWith = (stringData) => ({
  apiVersion: 'v1',
  kind: 'Secret',
  metadata: { name: 'logins' },
  stringData,
})

export const postgresAt = (port) => ({
  name: 'db',
  postgres: { address: `127.0.0.1:${port}`, database: 'postgres' },
  username: 'mill',
  passwordSecretRef: secretRef('password'),
})
export const redisAt = (port) => ({ name: 'cache', redis: { addresses: [`127.0.0.1:${port}`] } })
export const zooKeeperAt = (port) => ({ name: 'zoo', zooKeeper: { addresses: [`127.0.0.1:${port}`] } })
export const connections = [postgresAt(ports.postgres), redisAt(ports.redis), zooKeeperAt(ports.zooKeeper)]

/** A job that has the connections "db", "cache" and "zoo". `respec` replaces what was added to its spec. */
export async function connectedJob({ spec, ...options }) {
  // With the newline that echo leaves.
  const made = await jobOnNewTopic({
    documents: [secretWith({ password: `${PASSWORD}\n` })],
    ...options,
    spec: { connections, ...spec },
  })
  return { ...made, respec: (next) => made.job.change({ spec: { connections, ...next } }) }
}

export async function createTable(columns) {
  const table = unique('t').replace('-', '_')
  await sql(`create table ${table} (${columns})`)
  return table
}

/** The committed records of a topic, as kcat gives them. */
export async function consume(topic, brokers = servers) {
  const output = await outputOf('kcat', [
    '-C',
    '-b',
    brokers,
    '-t',
    topic,
    '-e',
    '-q',
    '-J',
    '-X',
    'check.crcs=true',
    '-X',
    'isolation.level=read_committed',
    '-X',
    'fetch.wait.max.ms=20',
  ])
  return output
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line))
    .map(({ headers = [], ...record }) => ({
      ...record,
      headers: Object.fromEntries(headers.flatMap((name, at) => (at % 2 === 0 ? [[name, headers[at + 1]]] : []))),
    }))
}

export const payloadsOf = async (topic, brokers = servers) =>
  (await consume(topic, brokers)).map(({ payload }) => payload)
