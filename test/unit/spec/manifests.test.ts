import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { MillraceError } from '../../../src/common/errors.ts'
import { decodeText } from '../../../src/common/text.ts'
import { toJobFile } from '../../../src/spec/job-file.ts'
import { parseDocuments } from '../../../src/spec/manifests/documents.ts'
import { Manifests } from '../../../src/spec/manifests/manifests.ts'
import { resolveSettings } from '../../../src/spec/settings.ts'

const example = readFileSync('examples/word-count/job.yaml', 'utf8')
const read = (bytes) => new Manifests(parseDocuments(decodeText(Buffer.from(bytes), 'job.yaml'), 'job.yaml'))

function jobFileOf(bytes) {
  const manifests = read(bytes)
  return toJobFile(manifests.jobs[0].job, manifests.codeOf(manifests.jobs[0]))
}

const withParam = (line) => example.replace('9092\n', `9092\n      ${line}\n`)

describe('a manifest', () => {
  it.each([
    ['batchInterval: 1s', 'batchIntervall: 1s', '6: spec.batchIntervall: unknown field. Did you mean "batchInterval"?'],
    ['batchInterval: 1s', 'interval: 1s', '6: spec.interval: unknown field. Did you mean "batchInterval"?'],
    ['batchInterval: 1s', 'batchInterval: 1000', '6: spec.batchInterval: must be a duration with a unit'],
    ['batchInterval: 1s', 'batchInterval: 1ms', '6: spec.batchInterval: must be whole milliseconds, from 10ms to 24h'],
    [
      'startingOffsets',
      'startingOffset',
      '13: spec.sources[0].startingOffset: unknown field. Did you mean "startingOffsets"?',
    ],
    ['earliest', 'earlyest', /13: spec.sources\[0\].startingOffsets: .*earliest/],
    ['[lines]', 'lines', '12: spec.sources[0].subscribe: must be a list'],
    ['[lines]', '["a,b"]', '12: spec.sources[0].subscribe[0]: must be one topic name'],
    ['replicas: 2', 'replicas: "2"', '15: spec.executors.replicas: must be a number, without quotes'],
    [
      'replicas: 2',
      'placement: 2',
      '15: spec.executors.placement: unknown field. Expected one of: replicas, autoscale',
    ],
    [':9092', '', '9: spec.kafka.params["bootstrap.servers"]: entry 1 must be host:port'],
    ['bootstrap.servers', 'bootstrap.server', '8: spec.kafka.params["bootstrap.servers"]: is required'],
    ['  code:\n', '  code:\n    path: a.ts\n', '16: spec.code: set exactly one of inline, configMapRef, path'],
    [
      '  executors:',
      '    - { name: lines, subscribe: [b] }\n  executors:',
      '14: spec.sources[1].name: "lines" is used twice',
    ],
    ['name: word-count', 'name: Word_Count', '4: metadata.name: must be lower-case'],
    ['KafkaStreamJob', 'KafkaStreamsJob', '2: kind: is not a known value. Did you mean "KafkaStreamJob"?'],
    ['  executors:', '  batchInterval: 2s\n  executors:', '14: this is not valid YAML: Map keys must be unique'],
    ['apiVersion: ', 'apiVersion:\u00A0', /1: this is not valid YAML: .* non-breaking/],
    ['apiVersion', '```yaml\napiVersion', /1: this is not valid YAML: .* Remove the ``` lines/],
    ['    replicas', '\treplicas', '15: this is not valid YAML: Tabs are not allowed'],
  ])('with %j as %j is refused at its line and field', (right, wrong, expected) => {
    expect(() => read(example.replace(right, wrong))).toThrow(
      typeof expected === 'string' ? `job.yaml:${expected}` : expected,
    )
  })

  it.each([
    ['a byte-order mark', `\uFEFF${example}`],
    ['CRLF', example.replaceAll('\n', '\r\n')],
    ['UTF-16LE', Buffer.from(`\uFEFF${example}`, 'utf16le')],
    ['UTF-16BE', Buffer.from(`\uFEFF${example}`, 'utf16le').swap16()],
    ['UTF-16 without a mark', Buffer.from(example, 'utf16le')],
    ['stray spaces', example.replace('[lines]', '[" lines "]').replace('earliest', 'earliest  ')],
    ['an empty field', example.replace('replicas: 2', 'cores:')],
    ['other documents', `${example}---\n---\n\uFEFFapiVersion: v1\nkind: Service\n`],
  ])('with %s gives the same job', (_, bytes) => {
    expect(jobFileOf(bytes)).toEqual(jobFileOf(example))
  })

  it('in a legacy code page is refused at the line that shows it', () => {
    expect(() => read(Buffer.from(withParam('client.id: größe'), 'latin1'))).toThrow(
      'job.yaml:10: this is not valid UTF-8',
    )
  })

  it('is read or refused clearly after any edit', () => {
    const junk = fc.string({ unit: fc.constantFrom(...' \n\t:-[]{}&*!|>"#%?,a0'.split('')), maxLength: 6 })
    fc.assert(
      fc.property(fc.nat(example.length), fc.nat(20), junk, (at, removed, inserted) => {
        try {
          read(example.slice(0, at) + inserted + example.slice(at + removed))
        } catch (error) {
          expect(error).toBeInstanceOf(MillraceError)
          expect(error.message).toMatch(/^job.yaml:\d+: /)
        }
      }),
      { numRuns: 500 },
    )
  })
})

describe('Kafka properties', () => {
  it.each(['a:1, SASL_SSL://b.c:2,[::1]:3,', '[a:1, "b.c:2", "[::1]:3"]'])('take the brokers as %s', (servers) => {
    const { sources } = resolveSettings(jobFileOf(example.replace('my-cluster-kafka-bootstrap:9092', servers)))
    expect(sources[0].kafka['bootstrap.servers']).toEqual([
      { host: 'a', port: 1 },
      { host: 'b.c', port: 2 },
      { host: '::1', port: 3 },
    ])
  })

  it.each(['1000000', '"1000000"', '1e+06'])('take a number as %s', (number) => {
    expect(
      resolveSettings(jobFileOf(withParam(`fetch.max.bytes: ${number}`))).sources[0].kafka['fetch.max.bytes'],
    ).toBe(1e6)
  })

  it('that do nothing are reported, and their values go no further', () => {
    const file = jobFileOf(withParam('sasl.pasword: hunter2'))
    expect(JSON.stringify(file)).not.toContain('hunter2')
    expect(resolveSettings(file).warnings).toEqual([expect.stringContaining('params["sasl.pasword"]: has no effect')])
  })
})

it('changes the revision with the code, and not with the number of executors', () => {
  const { revision } = jobFileOf(example)
  expect(jobFileOf(example.replace('replicas: 2', 'replicas: 5')).revision).toBe(revision)
  expect(jobFileOf(example.replace('a + b', 'a * b')).revision).not.toBe(revision)
})
