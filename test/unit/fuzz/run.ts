// Usage: node run.ts TARGET SEED INPUTS. A process of its own, so that a hang or a flood of memory can be ended.
import * as kafka from './kafka-targets.ts'
import { mutate, randomFrom } from './mutate.ts'
import * as stored from './stored-targets.ts'
import * as text from './text-targets.ts'

const [name, seed, inputs] = process.argv.slice(2)
/** `check` throws on a wrong answer, and `isClear` tells the errors that a user should see. */
const target = { ...kafka, ...stored, ...text }[name]
const { samples } = target
const random = randomFrom(Number(seed))
let refused = 0

for (const sample of samples) await target.check(Buffer.from(sample))
for (let turn = 0; turn < Number(inputs); turn++) {
  const sample = samples[turn % samples.length]
  const input = mutate(sample, random)
  try {
    await target.check(input)
  } catch (cause) {
    if (!target.isClear(cause))
      throw new Error(`Input ${turn} of seed ${seed}: ${input.toString('base64', 0, 3000)}`, { cause })
    refused++
  }
}
console.log(JSON.stringify({ refused, peakMiB: process.resourceUsage().maxRSS / 1024 }))
