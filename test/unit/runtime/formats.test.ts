import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { z } from 'zod'
import { formats } from '../../../src/index.ts'
import { SchemaNeeded, Undecodable } from '../../../src/runtime/formats/decoder.ts'
import { decoderFor } from '../../../src/runtime/formats/select.ts'
import { framed, startRegistry } from '../../support/registry.ts'

/** Decodes from the middle of a buffer that is then overwritten, as a fetch buffer is. */
function decoder(format, url) {
  const decode = decoderFor(format, { kafka: {}, connections: [{ name: 'r', schemaRegistry: { url } }] })
  return async function attempt(bytes) {
    const buffer = Buffer.concat([Buffer.from('xx'), Buffer.from(bytes), Buffer.from('xx')])
    try {
      return decode(buffer, 2, buffer.length - 2)
    } catch (error) {
      if (!(error instanceof SchemaNeeded)) throw error
      await error.loaded
      return attempt(bytes)
    } finally {
      buffer.fill(0xee)
    }
  }
}

it.each([
  ['string', Buffer.from('größe'), 'größe'],
  ['bytes', [0, 255], Buffer.of(0, 255)],
  ['integer', [255, 255, 255, 254], -2],
  ['long', [127, 255, 255, 255, 255, 255, 255, 255], 2n ** 63n - 1n],
  ['float', [0x3f, 0xc0, 0, 0], 1.5],
  ['double', [0xc0, 0x04, 0, 0, 0, 0, 0, 0], -2.5],
  ['json', '\uFEFF {"a":[1,null]}\r\n', { a: [1, null] }],
])('decodes %s', async (kind, bytes, expected) => {
  expect(await decoder(formats[kind]())(bytes)).toEqual(expected)
})

it.each([
  [formats.integer(), '12345', 'it has 5 bytes, and an integer has 4'],
  [formats.json(), 'hunter2', /^it is not JSON$/],
  [formats.json(), framed(1, '{}'), "starts like Confluent's wire format"],
  [
    formats.json(z.object({ user: z.object({ age: z.number() }) })),
    '{"user":{"age":"x"}}',
    'user.age: Invalid input: expected number',
  ],
  [formats.avro(), '{"plain":1}', "not in Confluent's wire format"],
])('says why bytes do not fit (%#)', async (format, bytes, reason) => {
  await expect(decoder(format)(bytes)).rejects.toThrow(reason)
})

it("gives a JSON schema's output, not its input", async () => {
  expect(await decoder(formats.json(z.object({ at: z.coerce.date() })))('{"at":5,"other":1}')).toEqual({
    at: new Date(5),
  })
})

// The bytes below are written out from the Avro and Protobuf encoding specifications.
describe('with a schema registry', () => {
  const reference = (name, subject) => [{ name, subject, version: 1 }]
  const SCHEMAS = {
    1: {
      subject: 'a/place',
      schema: { type: 'record', name: 'geo.Place', fields: [{ name: 'city', type: 'string' }] },
    },
    2: {
      references: reference('geo.Place', 'a/place'),
      schema: {
        type: 'record',
        name: 'Visit',
        fields: [
          { name: 'id', type: 'long' },
          { name: 'at', type: { type: 'long', logicalType: 'timestamp-nanos' } },
          { name: 'place', type: ['null', 'geo.Place'] },
          { name: 'raw', type: 'bytes' },
          { name: 'count', type: ['null', 'long'], default: 'does not fit' },
        ],
      },
    },
    3: { schema: '"bytes"' },
    4: {
      schemaType: 'PROTOBUF',
      subject: 'place',
      schema: 'syntax = "proto3"; package shop; message Place { string city = 1; }',
    },
    5: {
      schemaType: 'PROTOBUF',
      references: reference('place.proto', 'place'),
      schema: `syntax = "proto3"; package shop; import "place.proto"; import "google/protobuf/timestamp.proto";
        enum Kind { SMALL = 0; LARGE = 1; }
        message Order { int64 order_id = 1; Kind kind = 2; Place place = 3; bytes raw = 4; google.protobuf.Timestamp at = 5; repeated int32 tags = 6; }
        message Outer { enum Skipped { A = 0; } message First {} message Second { uint64 big = 1; } }`,
    },
    6: { schemaType: 'JSON', subject: 'age', schema: { type: 'integer', minimum: 0 } },
    7: {
      schemaType: 'JSON',
      references: reference('age.json', 'age'),
      schema: { type: 'object', properties: { age: { $ref: 'age.json' } }, 'connect.index': 0 },
    },
  }
  const MAX_LONG = [0xfe, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x01]

  it('decodes Avro with references, unions and longs of any size, and asks once', async () => {
    const registry = await startRegistry(SCHEMAS)
    const decode = decoder(formats.avro(), registry.url)
    const visit = framed(2, [3], MAX_LONG, [2, 8], 'Oslo', [2, 7], [2, 4])
    await decode(visit)
    expect(structuredClone(await decode(visit))).toEqual({
      id: -2,
      at: 2n ** 63n - 1n,
      place: { city: 'Oslo' },
      raw: Uint8Array.of(7),
      count: 2,
    })
    expect(registry.requests).toBe(2)
    expect(await decode(framed(3, [1, 2]))).toEqual(Buffer.of(1, 2))
  })

  it('decodes Protobuf with imports, defaults and nested message indexes', async () => {
    const decode = decoder(formats.protobuf(), (await startRegistry(SCHEMAS)).url)
    expect(
      await decode(framed(5, [0], [0x08, 0x96, 0x01, 0x1a, 6, 0x0a, 4], 'Oslo', [0x22, 1, 7, 0x2a, 2, 0x08, 9])),
    ).toEqual({
      order_id: 150,
      kind: 'SMALL',
      place: { city: 'Oslo' },
      raw: Buffer.of(7),
      at: { seconds: 9, nanos: 0 },
      tags: [],
    })
    expect(await decode(framed(5, [4, 2, 2], [0x08], MAX_LONG))).toEqual({ big: 2n ** 64n - 2n })
    await expect(decode(framed(5, [2, 18]))).rejects.toThrow('no message at index 9')
  })

  it('checks JSON against its registered schema only if asked', async () => {
    const { url } = await startRegistry(SCHEMAS)
    const checked = decoder(formats.jsonSchema({ validate: true }), url)
    expect(await checked(framed(7, '{"age":3}'))).toEqual({ age: 3 })
    await expect(checked(framed(7, '{"age":-1}'))).rejects.toThrow('$/age must be >= 0')
    expect(await decoder(formats.jsonSchema())(framed(7, '{"age":-1}'))).toEqual({ age: -1 })
  })

  it('tells a bad record from a registry that is in trouble', async () => {
    const registry = await startRegistry(SCHEMAS)
    const decode = decoder(formats.avro(), registry.url)
    await expect(decode(framed(99))).rejects.toThrow(Undecodable)
    await expect(decode(framed(4))).rejects.toThrow('its schema 4 is PROTOBUF, not AVRO')
    registry.isDown = true
    await expect(decode(framed(1))).rejects.toMatchObject({ code: 'RegistryUnavailable', retriable: true })
    const guarded = await startRegistry(SCHEMAS, { login: 'u:p' })
    await expect(decoder(formats.avro(), guarded.url)(framed(1))).rejects.toMatchObject({
      code: 'NotAuthorized',
      retriable: true,
    })
  })

  it('ends with a value or a clear error on any payload', async () => {
    const { url } = await startRegistry(SCHEMAS)
    const decoders = { 2: decoder(formats.avro(), url), 5: decoder(formats.protobuf(), url) }
    await fc.assert(
      fc.asyncProperty(fc.constantFrom(2, 5), fc.uint8Array({ maxLength: 30 }), async (id, payload) => {
        await decoders[id](framed(id, payload)).catch((error) => expect(error).toBeInstanceOf(Undecodable))
      }),
      { numRuns: 1000 },
    )
  })
})
