import { ApolloDriver } from '@nestjs/apollo';
import {
  Body,
  Controller,
  Get,
  Header,
  HttpCode,
  Injectable,
  Param,
  ParseIntPipe,
  Post,
  SetMetadata,
  UseGuards,
  type ExecutionContext,
} from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { Args, GraphQLModule, Query, Resolver } from '@nestjs/graphql';
import { ClientProxyFactory, MessagePattern, Payload, Transport } from '@nestjs/microservices';
import { Cron, ScheduleModule, SchedulerRegistry } from '@nestjs/schedule';
import { ApiOkResponse, ApiOperation, ApiProperty, DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import type { Pointcut } from 'nestjs-weft';
import { lastValueFrom } from 'rxjs';
import request from 'supertest';
import { closeLater, compile } from '../support/app.js';
import { freePort } from '../support/network.js';
import { ASPECTS, Mark, Trail } from './aspects.js';

type Place = 'above' | 'below' | 'class' | 'pointcut' | 'nowhere';

async function start(place: Place) {
  const at = (here: Place) => (here === place ? Mark() : () => undefined);
  const [Above, Below, OnClass] = [at('above'), at('below'), at('class')];

  class Order {
    @ApiProperty() item!: string;
  }

  @Injectable()
  class OpenGuard {
    constructor(private readonly reflector: Reflector) {}
    canActivate(context: ExecutionContext) {
      return this.reflector.get('open', context.getHandler()) === true;
    }
  }

  @OnClass
  @Controller('orders')
  class ShopController {
    @Above
    @Post(':id')
    @HttpCode(202)
    @Header('x-shop', 'yes')
    @UseGuards(OpenGuard)
    @SetMetadata('open', true)
    @ApiOperation({ summary: 'Order' })
    @ApiOkResponse({ type: Order })
    @Below
    order(@Param('id', ParseIntPipe) id: number, @Body() { item }: Order) {
      return { id, item };
    }

    @Above
    @Get()
    @UseGuards(OpenGuard)
    @Below
    closed() {}

    @Above
    @MessagePattern('double')
    @Below
    double(@Payload() value: number) {
      return value * 2;
    }
  }

  @OnClass
  @Resolver()
  class ShopResolver {
    @Above
    @Query(() => String)
    @Below
    greet(@Args('name') name: string) {
      return `Hello ${name}`;
    }
  }

  @OnClass
  @Injectable()
  class ShopJobs {
    @Above
    @OnEvent('ordered')
    @Below
    ordered() {}

    @Above
    @Cron('0 0 1 1 *', { name: 'yearly', disabled: true })
    @Below
    yearly() {}
  }

  const pointcuts: Pointcut[] = place === 'pointcut' ? [{ select: 'Shop*.*', use: [Mark()] }] : [];
  const imports = [
    EventEmitterModule.forRoot(),
    ScheduleModule.forRoot(),
    GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true }),
  ];
  const module = await compile(
    { imports, controllers: [ShopController], providers: [...ASPECTS, ShopResolver, ShopJobs] },
    { pointcuts },
  );
  const app = closeLater(module.createNestApplication({ logger: false }));
  const tcp = { transport: Transport.TCP, options: { host: '127.0.0.1', port: await freePort() } } as const;
  app.connectMicroservice(tcp);
  await (await app.startAllMicroservices()).init();
  return { app, tcp, document: SwaggerModule.createDocument(app, new DocumentBuilder().build()) };
}

it.each(['above', 'below', 'class', 'pointcut'] as const)(
  'keeps the metadata of every other decorator working (%s)',
  async (place) => {
    const { app, tcp, document } = await start(place);
    const http = request(app.getHttpServer());
    await http
      .post('/orders/7')
      .send({ item: 'tea' })
      .expect(202, { id: 7, item: 'tea' })
      .expect('x-shop', 'yes');
    await http.get('/orders').expect(403);
    await http
      .post('/graphql')
      .send({ query: '{ greet(name: "Ann") }' })
      .expect({ data: { greet: 'Hello Ann' } });
    const client = ClientProxyFactory.create(tcp);
    expect(await lastValueFrom(client.send('double', 21)).finally(() => client.close())).toBe(42);
    await app.get(EventEmitter2).emitAsync('ordered');
    await app.get(SchedulerRegistry).getCronJob('yearly').fireOnTick();

    expect(app.get(Trail).take()).toEqual([
      'ShopController.order',
      'ShopResolver.greet',
      'ShopController.double',
      'ShopJobs.ordered',
      'ShopJobs.yearly',
    ]);
    expect(document).toEqual((await start('nowhere')).document);
    expect(document.paths['/orders/{id}']?.post).toMatchObject({
      summary: 'Order',
      operationId: 'ShopController_order',
    });
  },
);
