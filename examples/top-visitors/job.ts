import { defineJob, formats } from 'millrace'
import { z } from 'zod'

const Click = z.object({ id: z.string(), user: z.string(), at: z.coerce.date() })

// For each hour, the ten visits with the most clicks that ended in it. A click that was sent twice counts once.
export default defineJob(({ source }) => {
  source('clicks', { value: formats.json(Click) })
    .flatMap((record) => (record.value ? [record.value] : []))
    .withEventTime((click) => click.at, { delay: '1m' })
    .dropDuplicates({ key: (click) => click.id, within: '10m', name: 'clicks' })
    .windowByEventTime({ key: (click) => click.user, gap: '30m', name: 'visits' })
    .count()
    .windowByEventTime({ length: '1h', name: 'hours' })
    .top(10, ([, visit]) => visit.value)
    .toKafka('top-visitors', ([, { start, value: visits }]) => ({
      key: new Date(start).toISOString(),
      value: visits.map(([user, visit]) => `${user}: ${visit.value}`).join(', '),
    }))
})
