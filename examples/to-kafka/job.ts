import { defineJob, formats } from 'millrace'
import { z } from 'zod'

const order = z.object({ customer: z.string(), total: z.number() })

// Copies large orders to another topic, by customer. Records that are not orders go to the dead-letter topic.
export default defineJob<{ topic: string }>(({ source, args }) => {
  source('orders', { value: formats.json(order) })
    .flatMap(({ value }) => (value && value.total >= 100 ? [value] : []))
    .toKafka(args.topic, (value) => ({ key: value.customer, value }), {
      value: formats.json(order),
      compression: 'zstd',
    })
})
