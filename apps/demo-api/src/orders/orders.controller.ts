import { Body, Controller, Get, HttpCode, Param, ParseIntPipe, Post, Res } from '@nestjs/common';
import type { Response } from 'express';
import { z } from 'zod';
import type { Order } from './order.js';
import { OrdersService } from './orders.service.js';
import { Receipts } from './receipts.js';

const newOrderSchema = z.object({
  sku: z.string().max(100).meta({ example: 'teapot' }),
  quantity: z.coerce.number().int().min(1).max(100).default(1),
});

/** No guard checks a role here. The rules are on the service, so they hold for a job or another service too. */
@Controller('orders')
export class OrdersController {
  constructor(
    private readonly orders: OrdersService,
    private readonly receipts: Receipts,
  ) {}

  @Post()
  place(
    @Body({ schema: newOrderSchema }) { sku, quantity }: z.output<typeof newOrderSchema>,
  ): Promise<Order> {
    return this.orders.place(sku, quantity);
  }

  @Get()
  list(): Promise<Order[]> {
    return this.orders.list();
  }

  @Get(':id')
  find(@Param('id', ParseIntPipe) id: number): Promise<Order> {
    return this.orders.find(id);
  }

  @Get(':id/receipt')
  async receipt(@Param('id', ParseIntPipe) id: number, @Res() response: Response): Promise<void> {
    const text = this.receipts.print(await this.orders.find(id));
    response.type('text').send(text);
  }

  @Post(':id/refund')
  @HttpCode(200)
  refund(@Param('id', ParseIntPipe) id: number): Promise<Order> {
    return this.orders.refund(id);
  }
}
