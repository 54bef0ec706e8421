import { afterAll, inject } from 'vitest'
import { connectClient } from '../../../dev/kafka/client.ts'
import { LocalJob } from '../job.ts'

export const servers = inject('servers')
export const client = await connectClient(servers)
afterAll(() => client.close())

/** A job on the shared broker, with a new topic that holds `values`. */
export async function jobOnNewTopic({ partitions = 1, values = [], config, ...options }) {
  const topic = await client.createTopic({ partitions, config })
  if (values.length > 0) await client.send(topic, values, { partitions })
  const send = (more) => client.send(topic, more, { partitions })
  return { topic, send, job: new LocalJob({ servers, topic, ...options }) }
}
