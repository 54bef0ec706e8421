import { readFileSync } from 'node:fs'
import { stringify } from 'yaml'
import { unique } from '../../dev/kafka/client.ts'
import { eventually } from '../../dev/poll.ts'
import { PASSWORD } from '../../dev/servers/postgres.ts'
import { Command, scratch } from './job.ts'
import { client, servers } from './kafka/shared.ts'
import { secretWith } from './servers/connections.ts'
import { ports } from './servers/shared.ts'

/** A folder with an example as it is, but for its servers and a suffix to its topics. */
export function copyOfExample(name, suffix, outputSuffix = suffix) {
  const read = (file) => readFileSync(`examples/${name}/${file}`, 'utf8')
  const manifest = read('job.yaml')
    .replace('my-cluster-kafka-bootstrap:9092', servers)
    .replace(/subscribe: \[(\w+)\]/g, `subscribe: [$1${suffix}]`)
    .replace(/topic: [\w-]+/g, `$&${suffix}`)
    .replace('postgres:5432', `127.0.0.1:${ports.postgres}`)
  const secret = stringify({ ...secretWith({ password: PASSWORD }), metadata: { name: 'postgres-login' } })
  const code = read('job.ts').replace(/toKafka\('[\w-]+/, `$&${outputSuffix}`)
  return scratch({ 'job.yaml': `${manifest}---\n${secret}`, 'job.ts': code })
}

export async function runExample(name, ...topics) {
  const suffix = unique('')
  for (const topic of topics) await client.createTopic({ topic: topic + suffix })
  const cwd = copyOfExample(name, suffix)
  const run = new Command(['run', 'job.yaml'], { cwd })
  return {
    cwd,
    suffix,
    send: (topic, items) => client.send(topic + suffix, items),
    prints: (text) => eventually(() => run.stdout.includes(text), { what: text }),
    run,
  }
}
