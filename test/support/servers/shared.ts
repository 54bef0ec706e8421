import { inject, onTestFinished } from 'vitest'
import { unique } from '../../../dev/kafka/client.ts'
import { psql } from '../../../dev/servers/postgres.ts'
import { committedRecords } from '../kafka/kcat.ts'
import { jobOnNewTopic, servers } from '../kafka/shared.ts'
import { connectionsTo, loginSecret } from './connections.ts'
import { redisCli } from './redis.ts'

export const ports = inject('ports')
export const sql = (text) => psql(ports.postgres, text)
export const redis = (...args) => redisCli(ports.redis, ...args)

export const connections = connectionsTo(ports)

/** A job that has the connections "db", "cache" and "zoo". `respec` replaces what was added to its spec. */
export async function connectedJob({ spec, ...options }) {
  const made = await jobOnNewTopic({
    documents: [loginSecret],
    ...options,
    spec: { connections, ...spec },
  })
  return { ...made, respec: (next) => made.job.change({ spec: { connections, ...next } }) }
}

/** A server for one test alone. */
export async function own(starting) {
  const server = await starting
  onTestFinished(() => server.stop())
  return server
}

export async function createTable(columns) {
  const table = unique('t').replace('-', '_')
  await sql(`create table ${table} (${columns})`)
  return table
}

export const consume = (topic, brokers = servers) => committedRecords(topic, brokers)

export const payloadsOf = async (topic, brokers = servers) =>
  (await consume(topic, brokers)).map(({ payload }) => payload)
