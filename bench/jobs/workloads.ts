// The peers' three jobs. With args.plain they use split and JSON.parse, and otherwise formats.
import { type Batch, defineJob, formats, type JobContext, type Pair, type Stream } from 'millrace'

interface Args {
  workload: 'wordcount' | 'ads' | 'relay' | 'live'
  plain: boolean
  records: number
  output: string
}

interface Ad {
  ad_id: string
  event_type: string
  event_time: number
}

const CAMPAIGNS = new Map(
  Array.from({ length: 1000 }, (_, ad) => [
    `00000000-0000-4000-8000-${String(ad).padStart(12, '0')}`,
    `campaign-${Math.floor(ad / 10)}`,
  ]),
)

function words(source: JobContext['source'], plain: boolean): Stream<string> {
  if (plain) return source('in').flatMap((record) => record.value!.split(' '))
  return source('in', { value: formats.split(' ') }).flatMap((record) => record.value!)
}

async function views(source: JobContext['source'], plain: boolean): Promise<Stream<Ad>> {
  if (plain)
    return source('in')
      .map((record) => JSON.parse(record.value!) as Ad)
      .filter((ad) => ad.event_type === 'view')
  const { z } = await import('zod')
  const schema = z.object({ ad_id: z.string(), event_type: z.string(), event_time: z.number() })
  return source('in', { value: formats.json(schema) })
    .map((record) => record.value!)
    .filter((ad) => ad.event_type === 'view')
}

export default defineJob<Args>(async ({ source, args: { workload, plain, records, output } }) => {
  const totals = new Map<string, number>()
  let done = 0
  const report = async (batch: Batch<Pair<string, number>>) => {
    for (const [key, count] of await batch.collect()) totals.set(key, (totals.get(key) ?? 0) + count)
    done += batch.offsetRanges.reduce((total, range) => total + range.untilOffset - range.fromOffset, 0)
    console.log(JSON.stringify({ done, totals: done === records ? Object.fromEntries(totals) : undefined }))
  }
  const count = (keys: Stream<string>) =>
    keys
      .mapToPair((key) => [key, 1])
      .reduceByKey((a, b) => a + b)
      .foreachBatch(report)

  if (workload === 'wordcount') return count(words(source, plain))
  const ads = await views(source, plain)
  if (workload === 'ads')
    return count(ads.map((ad) => `${CAMPAIGNS.get(ad.ad_id)}@${Math.floor(ad.event_time / 10_000)}`))
  const delivery = workload === 'live' ? 'at-least-once' : 'exactly-once'
  ads.toKafka(output, (ad) => ({ value: `{"campaign":"${CAMPAIGNS.get(ad.ad_id)}","time":${ad.event_time}}` }), {
    delivery,
  })
  if (workload === 'relay') ads.filter((_ad): _ad is never => false).foreachBatch(report)
})
