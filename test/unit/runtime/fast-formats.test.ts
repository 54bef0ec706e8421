import { execFileSync } from 'node:child_process'
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { z } from 'zod'
import * as mini from 'zod/mini'
import { fastJson } from '../../../src/runtime/formats/fast/json-reader.ts'
import { fastSplit } from '../../../src/runtime/formats/fast/split.ts'
import { checkedJson, checkerOf, numbersFor } from '../../../src/runtime/formats/json/reader.ts'
import { numbers } from '../../support/job.ts'

/** Among other bytes, as in a batch. Entries rather than the object, so that the order of fields counts. */
function outcome(decode, input) {
  const bytes = Buffer.concat([Buffer.from('"{ '), Buffer.from(input), Buffer.from('1e"} ')])
  try {
    return Object.entries(decode(bytes, 3, bytes.length - 5))
  } catch (error) {
    return error.message
  }
}

/** The fast decoder, and how often it has fallen back. */
function counting(plain, makeFast) {
  const pair = { plain, fallbacks: 0 }
  pair.fast = makeFast((...input) => (pair.fallbacks++, plain(...input)))
  return pair
}

function readers(schema, options = {}) {
  const numbers = () => numbersFor(schema, { ...options, warn() {} })
  return counting(checkedJson(schema, numbers()), (plain) => fastJson(schema, plain, checkerOf(schema), numbers()))
}

function expectSame({ fast, plain }, input) {
  expect(outcome(fast, input)).toStrictEqual(outcome(plain, input))
}

const damaged = (texts) =>
  fc
    .tuple(
      texts,
      fc.nat(),
      fc.nat(2),
      fc.array(fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from('"\\{}[],:0-.eu '))), { maxLength: 2 }),
    )
    .map(([text, seed, removed, added]) =>
      Buffer.from([...Buffer.from(text)].toSpliced(seed % (text.length + 1), removed, ...added)),
    )

describe('the JSON reader', () => {
  const LONG = 'a_name_of_more_than_sixteen_bytes'
  const space = fc.constantFrom('', '', '', ' ', '\r\n\t')
  const spaced = (text) => fc.tuple(space, text, space).map((parts) => parts.join(''))
  const strings = fc.oneof(
    fc
      .oneof(fc.string({ unit: 'binary', maxLength: 40, size: 'max' }), fc.string({ maxLength: 80, size: 'max' }))
      .map((text) => JSON.stringify(text)),
    fc.constantFrom('"x"', '"y"', '"\\u0078"', '"\\ud83d"', '"\\/\\b"', '"__proto__"', '"7"', '""'),
  )
  const numerals = fc.oneof(
    fc.oneof(fc.integer(), fc.double({ noNaN: true, noDefaultInfinity: true }), fc.bigInt()).map(String),
    fc.constantFrom('-0', '0.0', '1E+2', '1e999', '999999999999999', '9007199254740993'),
  )
  const name = fc.constantFrom('"a"', '"b"', '"c"', `"${LONG}"`, `"${LONG.slice(0, -1)}z"`, '""', '"é"', '"__proto__"')
  const member = (names, values) => fc.tuple(spaced(names), spaced(values)).map((parts) => parts.join(':'))
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.oneof(strings, numerals, fc.constantFrom('true', 'false', 'null')),
      fc.array(spaced(tie('value')), { maxLength: 3 }).map((items) => `[${items.join()}]`),
      fc.array(member(strings, tie('value')), { maxLength: 3 }).map((members) => `{${members.join()}}`),
    ),
  }))
  const objects = spaced(
    fc
      .tuple(
        member(fc.constant('"a"'), strings),
        member(fc.constant('"b"'), numerals),
        fc.array(member(name, value), { maxLength: 3 }),
      )
      .chain((members) => fc.shuffledSubarray(members.flat(), { minLength: members.flat().length - 1 }))
      .map((members) => `{${members.join()}}`),
  )

  it.each([
    ['plain fields', z.object({ a: z.string(), b: z.number() })],
    [
      'optional ones',
      z.object({
        b: z.number().nullable(),
        c: z.boolean().optional(),
        a: z.string().nullish(),
        [LONG]: z.enum(['x', 'y']).optional(),
      }),
    ],
    [
      'any values',
      z.object({
        a: z.unknown(),
        b: z.any(),
        c: z.unknown().optional(),
        '': z.unknown().optional(),
        [LONG]: z.any().optional(),
      }),
    ],
    [
      'checks and defaults',
      z.object({ a: z.string().min(2), b: z.coerce.string(), c: z.array(z.unknown()).default([]) }),
    ],
    ['formats', z.object({ b: z.int(), c: z.email().optional() })],
    ['a refinement', z.object({ b: z.number() }).refine(({ b }) => b > 0)],
    ['zod/mini', mini.object({ a: mini.string(), b: mini.optional(mini.number()) })],
    ['bigints', z.object({ b: z.bigint().or(z.null()), c: z.array(z.coerce.bigint()).optional() })],
    ['the bigint option', z.object({ b: z.any(), c: z.unknown().optional() }), { bigint: true }],
    ['the bigint option on plain fields', z.object({ a: z.string(), b: z.number() }), { bigint: true }],
  ])('gives what JSON.parse and the schema do, for %s', (_, schema, options = {}) => {
    const pair = readers(schema, options)
    fc.assert(
      fc.property(objects, (text) => expectSame(pair, text)),
      { numRuns: 400 },
    )
    expect(pair.fallbacks).toBeLessThan(300)
    fc.assert(
      fc.property(damaged(objects), (bytes) => expectSame(pair, bytes)),
      { numRuns: 1000 },
    )
  })

  it('is not misled by the record before, whose names it expects again', () => {
    const pair = readers(z.object({ a: z.unknown().optional(), b: z.unknown().optional(), [LONG]: z.any().optional() }))
    const wide = numbers(0, 70).map((n) => `"${n === 66 ? 'a' : n === 68 ? 'b' : `n${n}`}":${n}`)
    const unusual = fc.constantFrom(`{${wide.join()}}`, `{"a":1,"${LONG.repeat(2)}":2,${' '.repeat(20)}"${LONG}":3}`)
    const twins = fc.oneof(objects, unusual).chain((text) => fc.tuple(fc.constant(text), damaged(fc.constant(text))))
    fc.assert(
      fc.property(twins, fc.nat(), ([text, other], cut) => {
        for (const input of [text, text, other, text, text.slice(0, cut % text.length)]) expectSame(pair, input)
      }),
      { numRuns: 1500 },
    )
  })

  it.each([
    '',
    'null',
    '[]',
    '{}',
    '\ufeff{"a":1}',
    '{"\\u0061":1}',
    '{"a":1,"a":2}',
    '{"a":1,}',
    '{"a":01}',
    '{"a":1.}',
    '{"a":-}',
    '{"a":1e}',
    '{"a":tru}',
    '{"a":fals}',
    '{"c":[1,]}',
    '{"c":[1}}',
    '{"c":{"d"}}',
    '{"c":"\\x"}',
    '{"c":"\\u12g4"}',
    '{"c":"\t"}',
    '{"a":1}{}',
    '{"a":1}\0',
    '{"a":"',
  ])('agrees on %j', (text) => {
    expectSame(readers(z.object({ a: z.unknown().optional() })), text)
  })

  it('agrees past its limits of depth and size, and on schemas that it cannot serve', () => {
    const texts = [
      `{"a":1,"c":${'['.repeat(500)}${']'.repeat(500)}}`,
      `{"c":"${'x'.repeat(300_000)}","a":1}`,
      '{"a":1,"é":2}',
    ]
    const a = z.number()
    for (const schema of [
      z.object({ a }),
      z.looseObject({ a }),
      z.strictObject({ a }),
      z.object({ é: a }),
      z.object({ toString: z.any() }),
    ])
      for (const text of texts) expectSame(readers(schema), text)
  })

  it('stays right while a field that never repeats fills the table, across windows', () => {
    const pair = readers(z.object({ id: z.string(), kind: z.string() }))
    const values = numbers(0, 80_000).map((n) => ({ id: `id-${n}`, kind: `kind-${n % 7}` }))
    const texts = values.map((each) => JSON.stringify(each))
    const bytes = Buffer.from(texts.join(''))
    let end = 0
    expect(texts.map((text) => JSON.stringify(pair.fast(bytes, end, (end += text.length))))).toEqual(texts)
    expect(pair.fallbacks).toBe(0)
  })
})

describe('the split format', () => {
  const splitters = (separator) =>
    counting(
      (bytes, start, end) => bytes.toString('utf8', start, end).split(separator),
      (plain) => fastSplit(separator, plain),
    )
  const lines = fc
    .array(fc.oneof(fc.constantFrom(' ', ' ', ', ', 'é', '\0', 'word'), fc.string({ unit: 'binary' })), {
      maxLength: 30,
      size: 'max',
    })
    .map((parts) => parts.join(''))

  it.each([' ', '\0', ', ', 'é'])('gives what split(%j) does, also on invalid UTF-8', (separator) => {
    const pair = splitters(separator)
    fc.assert(
      fc.property(fc.oneof(lines, damaged(lines)), (input) => expectSame(pair, input)),
      { numRuns: 1000 },
    )
    expect(pair.fallbacks === 0).toBe(Buffer.byteLength(separator) === 1)
    expectSame(pair, separator.repeat(5000))
  })

  it('stays right when the table starts again in the middle of a line', () => {
    const pair = splitters(' ')
    for (const n of numbers(0, 34_000)) {
      const line = Buffer.from(`a b c new${n} a b c ${n % 5}`)
      if (pair.fast(line, 0, line.length).join(' ') !== String(line)) expect.unreachable(String(line))
    }
    expect(pair.fallbacks).toBe(0)
  })

  it('gives up on pieces that do not repeat', () => {
    const pair = splitters(' ')
    for (const line of numbers(0, 12)) expectSame(pair, numbers(line * 4000, line * 4000 + 4000).join(' '))
    expect(pair.fallbacks).toBe(3)
  })
})

it('decodes without WebAssembly', () => {
  const script = `import { z } from 'zod'
    import { compress, decompress } from './src/kafka/records/compression.ts'
    import { decoderFor } from './src/runtime/formats/select.ts'
    delete globalThis.WebAssembly
    const bytes = decompress(3, compress('lz4', Buffer.from('{"a":1,"b":"' + 'x'.repeat(99) + '"}')).bytes)
    const formats = [{ kind: 'json', schema: z.object({ a: z.number() }) }, { kind: 'split', separator: ',' }]
    console.log(formats.map((format) => Object.values(decoderFor(format, {})(bytes, 0, bytes.length))[0]).join())`
  expect(String(execFileSync(process.execPath, ['--input-type=module', '-e', script]))).toBe('1,{"a":1\n')
})
