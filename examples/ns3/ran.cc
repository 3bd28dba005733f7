// Seven LTE cells in ns-3, with full buffers, whose uplink power control is set from outside.
//
// It prints a line of JSON with each user's serving cell and RSRPs. Then, for each line of
// "P0 alpha" pairs that it reads, one pair a user, it runs a period and prints what they got.
// Scheduling, link adaptation, HARQ, decoding and the power control formula are ns-3's own.

#include <ns3/command-line.h>
#include <ns3/config.h>
#include <ns3/constant-position-mobility-model.h>
#include <ns3/lte-enb-net-device.h>
#include <ns3/lte-enb-phy.h>
#include <ns3/lte-helper.h>
#include <ns3/lte-ue-net-device.h>
#include <ns3/lte-ue-phy.h>
#include <ns3/lte-ue-rrc.h>
#include <ns3/propagation-loss-model.h>
#include <ns3/rng-seed-manager.h>
#include <ns3/spectrum-channel.h>
#include <ns3/string.h>

#include <array>
#include <complex>
#include <iostream>

using namespace ns3;

constexpr int CELLS = 7, USERS = 32, BLOCKS = 25;
// A seventh user would leave each 3 blocks, on which ns-3's lowest MCS is too small to send with.
constexpr int MOST_PER_CELL = 6;
constexpr int ATTACH_MS = 300, SETTLE_MS = 40, PERIOD_MS = 200;
constexpr double SITE_DISTANCE_M = 500, NEAREST_M = 35, SHADOWING_DB = 8;

using Place = std::complex<double>;

struct Counters
{
    double bits = 0, blocks = 0, grants = 0, powerDbm = 0;
};

struct User
{
    Ptr<LteUeNetDevice> device;
    int cell = 0;
    std::array<double, CELLS> rsrpDbm{};
    Counters counted;
};

std::array<User, USERS> users;

void
OnRsrp(User* user, uint16_t, uint16_t cellId, double rsrpDbm, double, bool, uint8_t)
{
    user->rsrpDbm[cellId - 1] = rsrpDbm;
}

void
OnGrant(User* user, uint16_t, const std::vector<int>& blocks)
{
    user->counted.blocks += blocks.size();
    user->counted.grants++;
}

void
OnPower(User* user, uint16_t, uint16_t, double dbm)
{
    user->counted.powerDbm = dbm;
}

void
OnTransportBlock(int cell, PhyReceptionStatParameters block)
{
    for (User& user : users)
        if (block.m_correctness && user.cell == cell &&
            user.device->GetRrc()->GetRnti() == block.m_rnti)
            user.counted.bits += 8 * block.m_size;
}

void
Configure()
{
    for (auto [name, value] : std::initializer_list<std::pair<std::string, std::string>>{
             {"LteHelper::PathlossModel", "ns3::MatrixPropagationLossModel"},
             {"LteEnbNetDevice::UlBandwidth", std::to_string(BLOCKS)},
             // Only the uplink is measured, and a narrow downlink is quicker to simulate.
             {"LteEnbNetDevice::DlBandwidth", "6"},
             {"LteSpectrumPhy::CtrlErrorModelEnabled", "false"},
             {"LteUePhy::EnableRlfDetection", "false"},
             {"LteUePhy::UeMeasurementsFilterPeriod", "40ms"},
             // The scheduler always sends TPC command 0, which would add up at -1 dB each.
             {"LteUePowerControl::ClosedLoop", "false"},
             // Otherwise a user whose CQI once fell to 0 is never scheduled again.
             {"LteHelper::UsePdschForCqiGeneration", "false"},
             {"FfMacScheduler::UlCqiFilter", "PUSCH_UL_CQI"},
             {"PfFfMacScheduler::CqiTimerThreshold", "10"},
         })
        Config::SetDefault("ns3::" + name, StringValue(value));
}

Place
Site(int cell)
{
    return cell ? std::polar(SITE_DISTANCE_M, cell * M_PI / 3) : 0;
}

NodeContainer
Nodes(int count)
{
    NodeContainer nodes;
    nodes.Create(count);
    for (int i = 0; i < count; i++)
        nodes.Get(i)->AggregateObject(CreateObject<ConstantPositionMobilityModel>());
    return nodes;
}

// From a random place to each cell: the macro cell of TR 36.814, with independent shadowing.
std::array<double, CELLS>
DrawLossesDb(Ptr<UniformRandomVariable> uniform, Ptr<NormalRandomVariable> normal)
{
    double radius = 1.4 * SITE_DISTANCE_M * std::sqrt(uniform->GetValue());
    Place place = std::polar(radius, uniform->GetValue(0, 2 * M_PI));
    std::array<double, CELLS> lossDb;
    for (int cell = 0; cell < CELLS; cell++)
    {
        double km = std::max(std::abs(place - Site(cell)), NEAREST_M) / 1000;
        lossDb[cell] = 128.1 + 37.6 * std::log10(km) + SHADOWING_DB * normal->GetValue();
    }
    return lossDb;
}

void
Build(Ptr<LteHelper> lte)
{
    auto uniform = CreateObject<UniformRandomVariable>();
    auto normal = CreateObject<NormalRandomVariable>();
    NodeContainer sites = Nodes(CELLS), phones = Nodes(USERS);
    NetDeviceContainer cells = lte->InstallEnbDevice(sites), devices = lte->InstallUeDevice(phones);
    for (int cell = 0; cell < CELLS; cell++)
        DynamicCast<LteEnbNetDevice>(cells.Get(cell))
            ->GetPhy()
            ->GetUlSpectrumPhy()
            ->TraceConnectWithoutContext("UlPhyReception", MakeBoundCallback(OnTransportBlock, cell));

    std::array<int, CELLS> attached{};
    for (int u = 0; u < USERS; u++)
    {
        User* user = &users[u];
        std::array<double, CELLS> lossDb;
        do
        {
            lossDb = DrawLossesDb(uniform, normal);
            user->cell = std::min_element(lossDb.begin(), lossDb.end()) - lossDb.begin();
        } while (attached[user->cell] == MOST_PER_CELL);
        attached[user->cell]++;
        for (auto channel : {lte->GetUplinkSpectrumChannel(), lte->GetDownlinkSpectrumChannel()})
            for (int cell = 0; cell < CELLS; cell++)
                DynamicCast<MatrixPropagationLossModel>(channel->GetPropagationLossModel())
                    ->SetLoss(phones.Get(u)->GetObject<MobilityModel>(),
                              sites.Get(cell)->GetObject<MobilityModel>(),
                              lossDb[cell]);

        user->device = DynamicCast<LteUeNetDevice>(devices.Get(u));
        lte->Attach(user->device, cells.Get(user->cell));

        Ptr<LteUePhy> phy = user->device->GetPhy();
        phy->TraceConnectWithoutContext("ReportUeMeasurements", MakeBoundCallback(OnRsrp, user));
        phy->TraceConnectWithoutContext("ReportUlPhyResourceBlocks", MakeBoundCallback(OnGrant, user));
        phy->GetUplinkPowerControl()->TraceConnectWithoutContext("ReportPuschTxPower",
                                                                 MakeBoundCallback(OnPower, user));
    }
    // Without a core network, a bearer always has data to send.
    lte->ActivateDataRadioBearer(devices, EpsBearer(EpsBearer::NGBR_VIDEO_TCP_DEFAULT));
}

void
Run(int ms)
{
    Simulator::Stop(MilliSeconds(ms));
    Simulator::Run();
}

// One line: a JSON list with an object for each user.
template <typename Fields>
void
PrintUsers(Fields print)
{
    for (int u = 0; u < USERS; u++)
    {
        std::cout << (u ? ", {" : "[{");
        print(users[u]);
        std::cout << "}";
    }
    std::cout << "]" << std::endl;
}

void
PrintRsrp(const User& user)
{
    std::cout << "\"cell\": " << user.cell << ", \"rsrp_dbm\": ";
    for (int cell = 0; cell < CELLS; cell++)
        std::cout << (cell ? ", " : "[") << user.rsrpDbm[cell];
    std::cout << "]";
}

void
PrintPeriod(const User& user)
{
    auto [bits, blocks, grants, powerDbm] = user.counted;
    std::cout << "\"throughput_mbps\": " << bits / PERIOD_MS / 1000
              << ", \"share\": " << blocks / BLOCKS / PERIOD_MS
              << ", \"resource_blocks\": " << blocks / std::max(grants, 1.0)
              << ", \"power_dbm\": " << powerDbm;
}

bool
ReadSettings()
{
    for (User& user : users)
    {
        int p0Dbm;
        double alpha;
        if (!(std::cin >> p0Dbm >> alpha))
            return false;
        Ptr<LteUePowerControl> control = user.device->GetPhy()->GetUplinkPowerControl();
        control->SetPoNominalPusch(p0Dbm);
        control->SetAlpha(alpha);
    }
    return true;
}

int
main(int argc, char** argv)
{
    uint32_t drop = 1;
    CommandLine arguments;
    arguments.AddValue("drop", "Chooses the users' places and shadowing", drop);
    arguments.Parse(argc, argv);
    RngSeedManager::SetRun(drop);

    Configure();
    auto lte = CreateObject<LteHelper>();
    Build(lte);
    Run(ATTACH_MS);
    PrintUsers(PrintRsrp);
    while (ReadSettings())
    {
        Run(SETTLE_MS); // for link adaptation and HARQ to follow the new powers
        for (User& user : users)
            user.counted = {};
        Run(PERIOD_MS);
        PrintUsers(PrintPeriod);
    }
    Simulator::Destroy();
}
