import { outputOf } from '../../../dev/servers/process.ts'

/** The committed records of a topic, as kcat gives them. */
export async function committedRecords(topic, brokers) {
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
