import fc from 'fast-check'
import { expect, it } from 'vitest'
import { BufferPool } from '../../../src/kafka/buffer-pool.ts'
import { FrameReader } from '../../../src/kafka/frame-reader.ts'
import { int64, nullableString, since, struct, structs, uuid } from '../../../src/kafka/protocol/types.ts'
import { WireReader, WireWriter } from '../../../src/kafka/protocol/wire.ts'

it('reads back what it writes, classic or flexible, and leaves out the fields of later versions', () => {
  const message = struct({ items: structs({ offset: int64, text: nullableString, id: since(2, uuid, '') }) })
  const id = fc
    .uint8Array({ minLength: 16, maxLength: 16, min: 1 })
    .map((bytes) => Buffer.from(bytes).toString('base64url'))
  const item = fc.record({
    offset: fc.maxSafeInteger(),
    text: fc.option(fc.string({ unit: 'grapheme', maxLength: 200, size: 'max' })),
    id,
  })
  fc.assert(
    fc.property(fc.array(item), fc.nat(3), fc.boolean(), (items, version, flexible) => {
      const writer = new WireWriter(version, flexible)
      message.write(writer, { items })
      const read = message.read(new WireReader(writer.finish(), version, flexible))
      expect(read.items).toEqual(items.map((written) => ({ ...written, id: version >= 2 ? written.id : '' })))
    }),
  )
})

function feed(stream, readSizes) {
  const bodies = []
  const reader = new FrameReader(new BufferPool(), {
    expectedId: () => bodies.length,
    onFrame: (body) => bodies.push(body),
  })
  for (let position = 0, turn = 0; position < stream.length; turn++) {
    const length = stream.copy(
      reader.target(),
      0,
      position,
      Math.min(position + readSizes[turn % readSizes.length], stream.length),
    )
    position += length
    reader.received(length)
  }
  return bodies
}

it('finds the same responses however the socket splits them', () => {
  const sizes = fc.array(fc.oneof(fc.nat(20), fc.nat(100_000)), { maxLength: 5 })
  fc.assert(
    fc.property(
      sizes,
      fc.array(fc.oneof(fc.integer({ min: 3, max: 11 }), fc.constant(70_000)), { minLength: 1 }),
      (bodySizes, readSizes) => {
        const bodies = bodySizes.map((size, index) => Buffer.alloc(size, `${index}abc`))
        const frames = bodies.flatMap((body, id) => [
          Buffer.from(Int32Array.of(body.length + 4, id).buffer).swap32(),
          body,
        ])
        expect(feed(Buffer.concat(frames), readSizes).map(String)).toEqual(bodies.map(String))
      },
    ),
  )
})

it('refuses an answer in another protocol without allocating its size', () => {
  expect(() => feed(Buffer.from('HTTP/1.1 400 Bad Request'), [100])).toThrow('not Kafka')
})
