import type { Socket } from 'node:net'
import { MillraceError, messageOf } from '../../common/errors.ts'
import { explainSocketError } from './secure.ts'

/** Only a lookup table can come near this. What grows with a batch goes in chunks. */
const MAX_PAYLOAD_BYTES = 256 * 2 ** 20
const MAX_MESSAGE_BYTES = 16 * 2 ** 20
const HEADER_BYTES = 8
const NOTHING = Buffer.alloc(0)

const HEARTBEAT_MS = 2000
/** Silent heartbeats after which a peer counts as gone. */
const MAX_MISSED = 5

interface ChannelHandler<In> {
  onMessage(message: In, payload: Buffer): void
  onClose(reason: string): void
  /** Called at each heartbeat while the peer is silent for too long. Without it, the channel closes. */
  onSilence?(): void
}

export function checkPayloadSize(size: number, what: string, advice: string): void {
  if (size <= MAX_PAYLOAD_BYTES) return
  const mib = (bytes: number) => Math.ceil(bytes / 2 ** 20)
  throw new MillraceError(
    'LookupTooLarge',
    `${what} is ${mib(size)} MiB, above the limit of ${mib(MAX_PAYLOAD_BYTES)} MiB. ${advice}`,
  )
}

/** JSON messages, each with optional bytes, over a socket. A frame is both lengths, then both parts; an empty one is a heartbeat. */
export class Channel<In, Out> {
  readonly #socket: Socket
  readonly #handler: ChannelHandler<In>
  readonly #timer: NodeJS.Timeout
  #chunks: Buffer[] = []
  #buffered = 0
  #needed = HEADER_BYTES
  #missed = 0
  #closed = false

  constructor(socket: Socket, handler: ChannelHandler<In>) {
    this.#socket = socket.setNoDelay(true)
    this.#handler = handler
    // Counting beats, not wall time, keeps a pause of this process from looking like silence of the other.
    this.#timer = setInterval(() => this.#beat(), HEARTBEAT_MS)
    socket.on('data', (chunk: Buffer) => this.#receive(chunk))
    socket.on('error', (error) => this.close(explainSocketError(error)))
    socket.on('close', () => this.close('the connection closed'))
  }

  get closed(): boolean {
    return this.#closed
  }

  send(message: Out, payload: Uint8Array = NOTHING): void {
    this.#write(Buffer.from(JSON.stringify(message)), payload)
  }

  /** What was sent before still gets a moment to leave, unless the connection has not even opened. */
  close(reason: string): void {
    if (this.#closed) return
    this.#closed = true
    clearInterval(this.#timer)
    if (this.#socket.connecting) this.#socket.destroy()
    else this.#socket.end()
    setTimeout(() => this.#socket.destroy(), HEARTBEAT_MS).unref()
    this.#handler.onClose(reason)
  }

  #write(message: Buffer, payload: Uint8Array): void {
    if (this.#closed) return
    const header = Buffer.allocUnsafe(HEADER_BYTES)
    header.writeUInt32BE(message.length, 0)
    header.writeUInt32BE(payload.length, 4)
    this.#socket.write(Buffer.concat([header, message]))
    if (payload.length > 0) this.#socket.write(payload)
  }

  #beat(): void {
    if (this.#socket.writableLength === 0) this.#write(NOTHING, NOTHING)
    if (++this.#missed <= MAX_MISSED) return
    if (this.#handler.onSilence) this.#handler.onSilence()
    else this.close(`silent for ${(MAX_MISSED * HEARTBEAT_MS) / 1000} s`)
  }

  #receive(chunk: Buffer): void {
    if (this.#closed) return
    this.#missed = 0
    this.#chunks.push(chunk)
    this.#buffered += chunk.length
    if (this.#buffered < this.#needed) return
    try {
      const rest = this.#deliver(this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks))
      this.#chunks = rest.length === 0 ? [] : [rest]
      this.#buffered = rest.length
    } catch (error) {
      this.close(`a bad frame arrived: ${messageOf(error)}`)
    }
  }

  /** Hands on each whole frame, and returns what is left. */
  #deliver(bytes: Buffer): Buffer {
    let rest = bytes
    while (rest.length >= HEADER_BYTES && !this.#closed) {
      const [messageBytes, payloadBytes] = [rest.readUInt32BE(0), rest.readUInt32BE(4)]
      if (messageBytes > MAX_MESSAGE_BYTES || payloadBytes > MAX_PAYLOAD_BYTES) throw new Error('it is too large')
      const payloadStart = HEADER_BYTES + messageBytes
      this.#needed = payloadStart + payloadBytes
      if (rest.length < this.#needed) return rest
      if (messageBytes > 0) {
        this.#handler.onMessage(
          JSON.parse(rest.toString('utf8', HEADER_BYTES, payloadStart)) as In,
          rest.subarray(payloadStart, this.#needed),
        )
      }
      rest = rest.subarray(this.#needed)
    }
    this.#needed = HEADER_BYTES
    return rest
  }
}
