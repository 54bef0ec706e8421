import { MillraceError } from '../../src/common/errors.ts'

/** A register that can lose requests and answers, which a real store cannot be made to do on cue. */
export class MemoryStore {
  location = 'memory'
  text = undefined
  version = 0
  /** Every text that it has held. */
  history = []
  /** Gives each write's fate: 'request lost', 'answer lost', or anything else for none. */
  nextFault = () => undefined

  async read() {
    return { text: this.text, token: String(this.version) }
  }

  async write(text, token) {
    const fault = this.nextFault()
    const lost = new MillraceError('CheckpointStoreUnavailable', String(fault), { retriable: true })
    if (fault === 'request lost') throw lost
    if (token !== String(this.version)) return { kind: 'conflict' }
    this.history.push((this.text = text))
    this.version++
    if (fault === 'answer lost') throw lost
    return { kind: 'written', token: String(this.version) }
  }
}
