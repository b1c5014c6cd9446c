import { Cache } from 'nestjs-weft';
import { boot } from '../../../../../test/support/app.js';

test('loads a key once for concurrent and later calls', async () => {
  class Rates {
    loads = 0;
    @Cache()
    async find(id: number) {
      return { id, load: ++this.loads };
    }
  }
  const rates = (await boot([Rates])).get(Rates);
  await Promise.all([rates.find(1), rates.find(1)]);
  expect(await rates.find(1)).toEqual({ id: 1, load: 1 });
});
